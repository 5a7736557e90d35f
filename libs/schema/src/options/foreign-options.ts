// Options of Fluss, Paimon and Flink that Millrace knows and does not act on.

/** They tune machinery that Millrace does not have, so ignoring them changes no result. */
export const tuningNames: readonly string[] = [
  'auto-create',
  'bootstrap.servers',
  'changelog-producer',
  'connector',
  'consumer-id',
  'continuous.discovery-interval',
  'delete-file.thread-num',
  'file.compression',
  'file.format',
  'full-compaction.delta-commits',
  'lookup.async',
  'lookup.max-retries',
  'num-levels',
  'page-size',
  'partition.expiration-check-interval',
  'partition.expiration-max-num',
  'partition.legacy-name',
  'path',
  'scan.parallelism',
  'scan.partition.discovery.interval',
  'sink.parallelism',
  'table.kv.format',
  'table.kv.format-version',
  'table.log.arrow.compression.zstd.level',
  'table.log.format',
  'table.log.tiered.local-segments',
  'table.statistics.columns',
  'target-file-size',
  'write-only',
];

/** Any other name that starts like one of these is treated as tuning too. */
export const tuningPrefixes: readonly string[] = [
  'changelog-producer.',
  'changelog.',
  'client.',
  'commit.',
  'compaction.',
  'consumer.',
  'deletion-vectors.',
  'dynamic-bucket.',
  'file-index.',
  'file.',
  'lookup.',
  'manifest.',
  'metadata.',
  'metastore.',
  'num-sorted-run.',
  'orc.',
  'paimon.',
  'parquet.',
  'partition.',
  'scan.',
  'sink.',
  'snapshot.',
  'sort-spill-',
  'source.',
  'tag.',
  'variant.',
  'write-buffer-',
];

/** What follows `fields.<column>.` in a tuning option. */
export const columnTuningNames: readonly string[] = ['stats-mode'];

/** Paimon's row expiry counts from a column's value, which `table.row.ttl` does not. */
export const recordExpiryNames: readonly string[] = ['record-level.expire-time', 'record-level.time-field'];

/** They select other rows than a plain read, so ignoring them would give wrong answers. */
export const timeTravelNames: readonly string[] = [
  'incremental-between',
  'incremental-between-timestamp',
  'scan.primary-branch',
  'scan.watermark',
];

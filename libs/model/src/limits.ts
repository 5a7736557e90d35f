export const MiB = 1024 * 1024;

/** Bounds on tables and their data. docs/limits.md lists them for users. */
export const limits = {
  /** LMDB takes keys of 1978 bytes; the shard adds the partition id. */
  keyBytesMax: 1900,
  /** One encoded row, as written and as merged. */
  rowBytesMax: 8 * MiB,
  /** The encoded rows that one write sends to one bucket. */
  writeBytesMax: 16 * MiB,
  /** The uncompressed changelog that one write causes in one bucket; it is held in memory until it commits. */
  changelogBytesMax: 256 * MiB,
  /** What the rows of one request to a node expand to in memory, at 8 bytes for each column, named or not. */
  expandedBytesMax: 256 * MiB,
  /** Nesting of column types, JSON and MessagePack bodies, and VARIANT values. */
  depthMax: 64,
  columnsMax: 2000,
  bucketsMax: 4096,
  /** Partitions are listed in the table's descriptor, which is one catalog entry. */
  partitionsMax: 5000,
  /** Partitions that the lake alone holds are listed there too. At the bound, retention leaves further ones be. */
  archivedPartitionsMax: 50_000,
  /** A table's options and all the schemas that it has had, as JSON; they share that entry. */
  definitionBytesMax: MiB / 2,
  partitionValueLengthMax: 200,
  nameLengthMax: 200,
} as const;

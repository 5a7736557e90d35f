import { alterable } from './option.js';
import { columnNames, duration, flag, integer, oneOf, positiveDuration, text } from './value-types.js';

export const lakeOptions = {
  enabled: alterable(['table.datalake.enabled'], flag, 'Tier the table to the lake.', { default: 'false' }),
  freshness: alterable(['table.datalake.freshness'], positiveDuration, 'How far the lake may lag.', {
    default: '3min',
  }),
  format: alterable(['table.datalake.format'], oneOf('paimon'), 'The table format of the lake.', { default: 'paimon' }),
  autoCompaction: alterable(['table.datalake.auto-compaction'], flag, 'Compact lake files while tiering.', {
    default: 'true',
  }),
  autoExpiry: alterable(['table.datalake.auto-expire-snapshot'], flag, 'Expire lake snapshots while tiering.', {
    default: 'true',
  }),
  deletionVectors: alterable(['deletion-vectors.enabled'], flag, 'Mask replaced rows in lake files.', {
    default: 'true',
  }),
  deletionVectorsModifiable: alterable(['deletion-vectors.modifiable'], flag, 'Let `deletion-vectors.enabled` change.'),
  deletionVectors64: alterable(['deletion-vectors.bitmap64'], flag, 'Write 64-bit deletion vectors.'),
  snapshotTime: alterable(['snapshot.time-retained'], duration, 'How long a lake snapshot is kept.', { default: '1h' }),
  snapshotsMin: alterable(['snapshot.num-retained.min'], integer(1), 'The fewest lake snapshots kept.', {
    default: '10',
  }),
  snapshotsMax: alterable(['snapshot.num-retained.max'], integer(1), 'The most lake snapshots kept.'),
  tagCreation: alterable(
    ['tag.automatic-creation'],
    oneOf('none', 'process-time', 'watermark', 'batch'),
    'What creates tags.',
    { default: 'none' },
  ),
  tagPeriod: alterable(['tag.creation-period'], oneOf('daily', 'hourly', 'two-hours'), 'How often a tag is created.', {
    default: 'daily',
  }),
  fallbackBranch: alterable(
    ['scan.fallback-branch'],
    text,
    'The branch that supplies the partitions which this one lacks.',
  ),
  clusteringColumns: alterable(['clustering.columns'], columnNames, 'The columns by which lake files are sorted.'),
  clusteringStrategy: alterable(
    ['clustering.strategy'],
    oneOf('auto', 'order', 'zorder', 'hilbert'),
    'The curve of that sort.',
    { default: 'auto' },
  ),
  inferShredding: alterable(
    ['variant.inferShreddingSchema'],
    flag,
    'Shred VARIANT columns by the shapes of their values.',
    { default: 'true' },
  ),
  shreddingSchema: alterable(
    ['variant.shreddingSchema', 'parquet.variant.shreddingSchema'],
    text,
    'Shred VARIANT columns by this JSON ROW type.',
  ),
};

import { alterable } from './option.js';
import { columnNames, duration, flag, integer, oneOf, positiveDuration, text } from './value-types.js';

export const lakeOptions = {
  enabled: alterable(['table.datalake.enabled'], flag, 'Tier the table to the lake.', { default: 'false' }),
  freshness: alterable(['table.datalake.freshness'], positiveDuration, 'How far the lake may lag behind.', {
    default: '3min',
  }),
  format: alterable(['table.datalake.format'], oneOf('paimon'), 'The table format of the lake.', { default: 'paimon' }),
  autoCompaction: alterable(['table.datalake.auto-compaction'], flag, 'Compact lake files while tiering.', {
    default: 'true',
  }),
  autoExpiry: alterable(['table.datalake.auto-expire-snapshot'], flag, 'Expire lake snapshots while tiering.', {
    default: 'true',
  }),
  deletionVectors: alterable(['deletion-vectors.enabled'], flag, 'Mark replaced rows, so that readers need no merge.', {
    default: 'true',
  }),
  deletionVectorsModifiable: alterable(['deletion-vectors.modifiable'], flag, 'Accepted, and has no effect.'),
  deletionVectors64: alterable(['deletion-vectors.bitmap64'], flag, 'Accepted, and has no effect.'),
  snapshotTime: alterable(['snapshot.time-retained'], duration, 'How long a lake snapshot is kept.', { default: '1h' }),
  snapshotsMin: alterable(['snapshot.num-retained.min'], integer(1), 'The fewest lake snapshots kept.', {
    default: '10',
  }),
  snapshotsMax: alterable(['snapshot.num-retained.max'], integer(1), 'The most lake snapshots kept.'),
  tagCreation: alterable(
    ['tag.automatic-creation'],
    oneOf('none', 'process-time', 'watermark', 'batch'),
    'With `process-time`, a tag is created at the end of each period. The other values create none.',
    { default: 'none' },
  ),
  tagPeriod: alterable(['tag.creation-period'], oneOf('daily', 'hourly', 'two-hours'), 'The period of those tags.', {
    default: 'daily',
  }),
  fallbackBranch: alterable(
    ['scan.fallback-branch'],
    text,
    'The branch from which batch queries read the partitions that have no rows in this table.',
  ),
  clusteringColumns: alterable(['clustering.columns'], columnNames, 'The sort order for compacting a log table.'),
  clusteringStrategy: alterable(
    ['clustering.strategy'],
    oneOf('auto', 'order', 'zorder', 'hilbert'),
    'How `sys.compact` sorts by those columns. `auto` is `order` for one and `zorder` for several; `hilbert` is `zorder`.',
    { default: 'auto' },
  ),
  inferShredding: alterable(
    ['variant.inferShreddingSchema'],
    flag,
    'Store the common members of VARIANT values as [columns of their own](lake-format.md#shredding).',
    { default: 'true' },
  ),
  shreddingSchema: alterable(
    ['variant.shreddingSchema', 'parquet.variant.shreddingSchema'],
    text,
    'The members to store in that way, as a Paimon ROW type in JSON.',
  ),
};

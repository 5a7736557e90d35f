// The options that shape a query. They stand in an OPTIONS hint, or in WITH as the table's defaults.
import type { PartitionSpec } from '../ddl/spec.js';
import { alterable } from './option.js';
import {
  choice,
  duration,
  flag,
  instant,
  integer,
  oneOf,
  positiveDuration,
  text,
  type ValueType,
} from './value-types.js';

/** Which partitions a scan or a lookup reads. */
export type PartitionChoice =
  /** The `count` greatest in typed order, comparing only `columns` when there are any. */
  | { readonly kind: 'greatest'; readonly count: number; readonly columns: readonly string[] }
  /** Those that match any of `specs`, each of which may leave columns out. */
  | { readonly kind: 'listed'; readonly specs: readonly PartitionSpec[] };

const greatestCounts = new Map([
  ['max_pt()', 1],
  ['max_two_pt()', 2],
]);

function parsePartitionChoice(text: string): PartitionChoice | undefined {
  const count = greatestCounts.get(text.trim().toLowerCase());
  if (count !== undefined) return { kind: 'greatest', count, columns: [] };
  const terms = text.split(';').map((spec) => spec.split(','));
  if (terms.flat().some((term) => term.indexOf('=') < 1)) return undefined;
  const pairOf = (term: string): [string, string] => {
    const equals = term.indexOf('=');
    return [term.slice(0, equals).trim(), term.slice(equals + 1).trim()];
  };
  const specs = terms.map((spec) => spec.map(pairOf));
  const pairs = specs.flat();
  if (!pairs.some(([, value]) => greatestCounts.has(value.toLowerCase()))) return { kind: 'listed', specs };
  if (specs.length > 1 || pairs.some(([, value]) => value.toLowerCase() !== 'max_pt()')) return undefined;
  return { kind: 'greatest', count: 1, columns: pairs.map(([column]) => column) };
}

const partitionChoice: ValueType<PartitionChoice> = {
  expected: 'max_pt(), max_two_pt(), column=max_pt(), or a list such as a=1,b=2;a=3',
  parse: parsePartitionChoice,
  rename: (text, from, to) =>
    text.replace(/(^|[,;])([^,;=]+)=/g, (term, lead, name) => (name.trim() === from ? `${lead}${to}=` : term)),
};

const startupModes = choice({
  full: 'full',
  initial: 'full',
  default: 'full',
  'latest-full': 'full',
  'from-snapshot': 'full',
  'from-snapshot-full': 'full',
  earliest: 'earliest',
  latest: 'latest',
  timestamp: 'timestamp',
  'from-timestamp': 'timestamp',
});

export const queryOptions = {
  startupMode: alterable(
    ['scan.startup.mode', 'scan.mode'],
    startupModes,
    'Where a read starts. `full` reads the current rows and then their changes. `earliest` starts at the oldest change in the log, `latest` at its end, and `timestamp` at a time. The other values are synonyms: `from-timestamp` of `timestamp`, and the rest of `full`.',
    { otherwise: 'timestamp when one is given, else full' },
  ),
  startupTimestamp: alterable(
    ['scan.startup.timestamp', 'scan.timestamp-millis', 'scan.timestamp'],
    instant,
    'The time at which the timestamp mode starts. In the hint of a batch query, `scan.timestamp-millis` and `scan.timestamp` instead read the lake snapshot of that time.',
  ),
  snapshotId: alterable(['scan.snapshot-id'], integer(1), 'In a hint, the snapshot that a batch query reads.'),
  tag: alterable(['scan.tag-name'], text, 'In a hint, the tag that a batch query reads.'),
  version: alterable(['scan.version'], text, 'In a hint, the tag or else the snapshot of that name.'),
  partitions: alterable(
    ['scan.partitions', 'lookup.dynamic-partition'],
    partitionChoice,
    'The partitions that a scan or a lookup join reads. `max_pt()` is the greatest partition, and `max_two_pt()` the greatest two.',
    { otherwise: 'all' },
  ),
  partitionRefresh: alterable(
    ['lookup.dynamic-partition.refresh-interval'],
    positiveDuration,
    'How often a lookup join chooses `max_pt()` again.',
    { default: '1h' },
  ),
  insertIfNotExists: alterable(
    ['lookup.insert-if-not-exists'],
    flag,
    'A lookup join inserts the keys that it misses.',
    { default: 'false' },
  ),
  lookupWait: alterable(
    ['lookup.wait-timeout'],
    duration,
    'How long a lookup join waits for a paused or failing job that [fills its table](jobs.md#tables-that-other-jobs-fill); 0 is for ever.',
    { default: '1h' },
  ),
  cache: alterable(
    ['lookup.cache'],
    oneOf('none', 'partial', 'auto', 'full'),
    'With `partial`, a lookup join caches rows. With any other value, it always reads the current row.',
    { default: 'none' },
  ),
  cacheRows: alterable(['lookup.partial-cache.max-rows'], integer(1), 'The most rows in that cache.', {
    default: '100000',
  }),
  cacheAfterWrite: alterable(
    ['lookup.partial-cache.expire-after-write'],
    positiveDuration,
    'How long a cached row lives after it is fetched.',
  ),
  cacheAfterAccess: alterable(
    ['lookup.partial-cache.expire-after-access'],
    positiveDuration,
    'How long a cached row lives after it is used.',
  ),
  cacheMissing: alterable(['lookup.partial-cache.cache-missing-key'], flag, 'Also cache that a key has no row.', {
    default: 'true',
  }),
  sinkIgnoresDeletes: alterable(['sink.ignore-delete'], flag, 'A job that writes to the table drops its retractions.', {
    default: 'false',
  }),
  dynamicOverwrite: alterable(
    ['dynamic-partition-overwrite'],
    flag,
    'INSERT OVERWRITE replaces only the partitions that it writes to.',
    { default: 'true' },
  ),
};

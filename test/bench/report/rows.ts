/** Which figures the pages show. Each is one that benchmarks.json has at full size, and gets every side that ran it. */

/** A figure's name, or its name and a clearer title. */
export type Row = string | readonly [name: string, title: string];

const bothKeys = (name: string, suffix = '') => [`${name}, uniform${suffix}`, `${name}, skewed${suffix}`];

/** The table and the chart of docs/benchmarks.md. */
export const resultRows: readonly Row[] = [
  'Two-stream join, 5 M rows a side, uniform',
  'Two-stream join, 0.25 M rows a side, skewed',
  ['Memory of the stack on the join', 'Memory on the join, without mapped files'],
  ['Memory of the stack on the join, with mapped files', 'Memory on the join, with mapped files'],
  'Time from launch to the first joined row',
  ...bothKeys('Upsert of 10 columns'),
  ...bothKeys('Upsert into 2.5 M rows'),
  ...bothKeys('Partial update of 5 of 100 columns, five writers'),
  ...bothKeys('Aggregation table, 3 sums'),
  ...bothKeys('Aggregation table, rbm32'),
  ...bothKeys('Batched lookup'),
  ...bothKeys('Batched lookup in 2.5 M rows'),
  ...bothKeys('Prefix lookup of 10 rows'),
  ...bothKeys('ID resolve'),
  'Log append of 90 columns',
  'Log read of 30 of 90 columns',
  'Partial update of 1 M skewed keys',
  ...bothKeys('Single JSON events into a key table'),
  ...bothKeys('Single JSON events through a log table into sums'),
  ...['npm start', 'three replicas'].flatMap((setUp) =>
    ['a plain publisher', "the SDK's publish"].map((publisher) => `Single events as shipped: ${setUp}, ${publisher}`),
  ),
  ...bothKeys('Single JSON lookups, 200 in flight'),
  ...bothKeys('Single JSON writes, 200 in flight'),
  ...bothKeys('Sums in JSON batches'),
  ...bothKeys('Single JSON lookup beside writers', ', p50'),
  ...bothKeys('Single JSON lookup beside writers', ', p99'),
  ...bothKeys('Event to visible aggregate', ', p99'),
  'Event to visible aggregate, with no other events, p99',
  'GROUP BY on 100 rows',
  'GROUP BY on 100 rows, a node’s first',
  ...['plain', 'tiered'].map((kind) => `TPC-H on ${kind} tables, CPU time of a query, geometric mean`),
  'Nexmark, geometric mean',
  'Nexmark, geometric mean of memory',
  'State of the join at 1 M rows',
  'State of the join at 10 M rows',
  'State and untrimmed log of the join at 10 M rows',
  'Serving again after kill -9, 1 M rows',
  'Serving again after kill -9, 1 M rows, with standbys',
  'SDK calls failed in all rolling restarts',
  'Resident memory of a node with 1,000 buckets, idle for 70 s',
  ...["the node's memory", "the node's disk", "NATS's memory", "NATS's disk"].flatMap((what) =>
    ['middle', 'last'].map((third) => `Soak: ${what}, ${third} third of 90 minutes`),
  ),
  'Lake: deletion vectors, times as fast as merging on read',
  'Lake: a CUBE, times as long as in bare DuckDB',
  'SQL: a CUBE, times as long as in bare DuckDB',
  'Lake: a shredded path, times as fast as parsing JSON text',
  'SQL: a shredded path, times as fast as parsing JSON text',
];

/** The table of the README. */
export const headlineRows: readonly Row[] = [
  ['Two-stream join, 5 M rows a side, uniform', 'join of two streams of 5 M rows'],
  ['Memory of the stack on the join, with mapped files', 'memory on that join, with mapped files'],
  ['Memory of the stack on the join', 'the same without mapped files'],
  ['Nexmark, geometric mean', 'Nexmark, geometric mean of 22 queries'],
  ['Batched lookup, uniform', 'batched lookup'],
  ['Upsert of 10 columns, uniform', 'upsert of 10 columns'],
  ['Partial update of 5 of 100 columns, five writers, uniform', 'partial update of 5 of 100 columns'],
  ['Log append of 90 columns', 'log append of 90 columns'],
  ['Prefix lookup of 10 rows, uniform', 'prefix lookup'],
  ['Single JSON lookup beside writers, uniform, p99', 'single lookup at half of peak load, p99'],
  ['Event to visible aggregate, uniform, p99', 'event to aggregate at half of peak load, p99'],
];

// Scans and lookup joins.
import type { FeedStart } from '@millrace/access';
import type { PartitionFilter } from '@millrace/bus';
import {
  type Column,
  type Field,
  formatScalar,
  isKeyTable,
  parseScalar,
  qualifiedName,
  TableCodec,
  widening,
} from '@millrace/model';
import { lakeSettings, type PartitionChoice, readOptions, type Startup } from '@millrace/schema';
import {
  changeFieldCount,
  chosenPartitions,
  columnUses,
  type Expr,
  type Lookup,
  type LookupJoinPlan,
  lookupOf,
  replaceColumns,
  type ScanPlan,
  splitJoinCondition,
  storedFields,
  virtualFields,
} from '@millrace/sql';
import { tieredRefusal } from '../flow/log-index.js';
import { callsUser } from '../flow/user-calls.js';
import { type TableRead, tableIdOf } from '../job-plan.js';
import type { Timing } from './settings.js';
import {
  columnAt,
  columnsOf,
  type Facts,
  opened,
  projected,
  refusal,
  type Stream,
  unknown,
  withStep,
} from './stream.js';

/** The actors of one stage. */
const actorsMax = 64;

/** The most actors among which each of these counts of buckets divides evenly. */
export function actorsFor(...buckets: number[]): number {
  let actors = Math.min(actorsMax, ...buckets);
  while (buckets.some((count) => count % actors !== 0)) actors--;
  return actors;
}

/** With `firstRowsOnly`, a first-row table is read without the changes that DELETE and UPDATE make to it. */
export function scanStream(scan: ScanPlan, firstRowsOnly: boolean, { latenessMs }: Timing): Stream {
  // A user's function runs in another process, so a watermark cannot call one.
  const watermark =
    scan.watermark && !callsUser([scan.watermark.time, scan.watermark.value]) ? scan.watermark : undefined;
  if (!watermark) return readStream(scan, firstRowsOnly);
  const columns = [...new Set([...scan.columns, ...columnUses(watermark.time), ...columnUses(watermark.value)])];
  const all = scan.suffix === undefined ? storedFields(scan.table) : virtualFields(scan.table, scan.suffix);
  const fields = columns.map((index, place) => scan.fields[place] ?? (all[index] as Field));
  const expr = replaceColumns(watermark.time, (column) => ({ ...column, index: columns.indexOf(column.index) }));
  const stream = readStream({ ...scan, columns, fields }, firstRowsOnly, watermark.value);
  const time = { domain: 'event', delayMs: latenessMs, isWindow: false } as const;
  const facts = stream.facts.map((each, index) =>
    expr.kind === 'column' && expr.index === index ? { ...each, time } : each,
  );
  return projected({ ...stream, facts, eventTime: { expr, time } }, columnsOf(scan.fields));
}

/** `watermark` is over all columns of the source, and reads only those of the scan. */
function readStream(scan: ScanPlan, firstRowsOnly: boolean, watermark?: Expr): Stream {
  const { table, suffix } = scan;
  const codec = TableCodec.of(table);
  const { startup, partitions, travel } = readOptions(table, scan.options).options;
  if (travel && !('timeMs' in travel)) throw refusal(`a snapshot or tag of ${table.name} has no changelog to follow`);
  const base = { table: tableIdOf(table), start: startOf(startup), partitions: filterOf(codec, partitions) };
  const timed = (read: TableRead, first = 0): TableRead => {
    const placeOf = (index: number): number =>
      read.columns.findIndex(({ id }) => id === codec.column(index - first).id);
    const own = watermark && replaceColumns(watermark, (column) => ({ ...column, index: placeOf(column.index) }));
    return own ? { ...read, watermark: own } : read;
  };
  const branch = { actors: Math.min(actorsMax, table.settings.buckets), feeders: [] };
  if (suffix !== undefined) {
    const { read, fields, picks } = virtualRead(scan, codec, base);
    const shape = { fields, facts: fields.map(unknown), keys: [] };
    const stream = opened(
      { ...branch, head: { kind: 'read', read: timed(read, changeFieldCount) }, retracts: false },
      shape,
    );
    return projected(
      stream,
      picks.map((pick) => columnAt(fields, pick)),
    );
  }
  const isKeyed = isKeyTable(table);
  const isInserts = firstRowsOnly && table.settings.merge.engine === 'first_row';
  const retracts = isKeyed && !isInserts && !scan.isSnapshot;
  const isWal = retracts && table.settings.changelogImage === 'wal';
  const isLoose = isWal || (retracts && startup.mode !== 'full');
  const indexes = [...new Set([...scan.columns, ...(isLoose ? codec.primaryIndexes : [])])];
  const columns = indexes.map((index) => codec.column(index));
  const form = scan.isSnapshot ? 'snapshot' : isWal ? 'upserts' : isInserts ? 'inserts' : 'changes';
  const read = timed({ ...base, columns, form });
  const key = codec.primaryIndexes.map((index) => indexes.indexOf(index));
  const loose = isLoose ? { key, why: isWal ? ('wal' as const) : ('start' as const) } : undefined;
  const facts = codec.columns.map(factsOfColumn);
  const stream = opened(
    { ...branch, head: { kind: 'read', read }, retracts, loose },
    {
      fields: columns.map(({ name, type }, place) => scan.fields[place] ?? { name, type }),
      facts: indexes.map((index) => facts[index] as Facts),
      keys: retracts ? [codec.primaryIndexes.map((index) => (facts[index] as Facts).id)] : [],
    },
  );
  return projected(
    stream,
    scan.fields.map((_, place) => columnAt(scan.fields, place)),
  );
}

function factsOfColumn({ type }: Column): Facts {
  return { ...unknown(), notNull: type.notNull === true };
}

function virtualRead(
  { table, suffix, columns }: ScanPlan,
  codec: TableCodec,
  base: Omit<TableRead, 'columns' | 'form'>,
): { read: TableRead; fields: Stream['fields']; picks: readonly number[] } {
  if (suffix !== 'changelog' && suffix !== 'binlog')
    throw refusal(`${table.name}$${suffix} has no changelog to follow`);
  const start = base.start === 'snapshot' ? 'earliest' : base.start;
  const all = virtualFields(table, suffix);
  if (suffix === 'binlog')
    return { read: { ...base, start, columns: codec.columns, form: suffix }, fields: all, picks: columns };
  const kept = [...all.keys()].filter((index) => index < changeFieldCount || columns.includes(index));
  const stored = kept.slice(changeFieldCount).map((index) => codec.column(index - changeFieldCount));
  return {
    read: { ...base, start, columns: stored, form: suffix },
    fields: all.filter((_, index) => kept.includes(index)),
    picks: columns.map((index) => kept.indexOf(index)),
  };
}

function startOf(startup: Startup): FeedStart {
  if (startup.mode === 'timestamp') return { time: startup.timestampMs };
  return startup.mode === 'full' ? 'snapshot' : startup.mode;
}

/** `max_pt()` is chosen once, when the job starts. */
function filterOf(codec: TableCodec, choice: PartitionChoice | undefined): PartitionFilter | undefined {
  if (choice?.kind !== 'listed') return choice && chosenPartitions(codec, choice).map(({ values }) => values);
  return choice.specs.map((spec) =>
    codec.partitionIndexes.map((index) => {
      const { name, type } = codec.column(index);
      const given = spec.find(([column]) => column === name);
      return given ? formatScalar(type, parseScalar(type, given[1])) : null;
    }),
  );
}

/** Any equalities on its columns serve a lookup in a log table. */
function logLookupOf(plan: LookupJoinPlan): Lookup | undefined {
  const { table, suffix, columns, options } = plan.right;
  if (isKeyTable(table) || suffix !== undefined) return undefined;
  if (table.lake || lakeSettings(table).isEnabled) throw tieredRefusal(qualifiedName(table));
  if (readOptions(table, options).options.partitions)
    throw refusal(`a lookup in ${table.name}, a log table, finds the rows of all partitions`);
  const keys = new Map<number, Expr>();
  for (const { left, right } of splitJoinCondition(plan).keys) {
    const column = right.kind === 'cast' && widening(right.operand.type, right.type) ? right.operand : right;
    if (column.kind === 'column') keys.set(columns[column.index] as number, left);
  }
  return { codec: TableCodec.of(table), keys, parts: 0, resolve: false };
}

export function lookupStream(plan: LookupJoinPlan, left: Stream): Stream {
  const { table, columns, options: hints } = plan.right;
  const lookup = lookupOf(plan) ?? logLookupOf(plan);
  if (!lookup) {
    const need = 'equalities on its primary key, or on a start of that which covers the bucket key';
    throw refusal(
      `a lookup in ${qualifiedName(table)} needs ${need}; without FOR SYSTEM_TIME AS OF it is a regular join`,
    );
  }
  const { codec, keys, parts } = lookup;
  const { options } = readOptions(table, hints);
  if (options.travel) throw refusal(`a lookup in ${table.name} finds its current rows, not those of a snapshot or tag`);
  const outer = plan.type === 'left';
  const facts = codec.columns.map(outer ? unknown : factsOfColumn);
  const { partitions } = options;
  const isOnePartition = partitions?.kind === 'greatest' && partitions.count === 1 && partitions.columns.length === 0;
  const free = (isOnePartition ? codec.sortIndexes : codec.primaryIndexes).filter((index) => !keys.has(index));
  return withStep(
    left,
    {
      kind: 'lookup',
      table: tableIdOf(table),
      columns: columns.map((index) => codec.column(index)),
      keys: [...keys].map(([index, expr]) => [codec.column(index).id, expr]),
      parts,
      condition: plan.condition,
      outer,
      options,
      partitionNames: codec.partitionIndexes.map((index) => codec.column(index).name),
    },
    {
      fields: plan.fields,
      facts: [...left.facts, ...columns.map((index) => facts[index] as Facts)],
      keys: (parts === 0 ? [] : left.keys).map((key) => [...key, ...free.map((index) => (facts[index] as Facts).id)]),
    },
  );
}

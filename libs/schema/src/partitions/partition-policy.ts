// Which partitions may exist at a given time.
import {
  type AutoPartitionSpec,
  type Column,
  isTimestamp,
  limits,
  nanosPerMs,
  type Partition,
  type PartitionExpirySpec,
  parseTimestamp,
  partitionIdentity,
  present,
  quoted,
  type TableDefinition,
  type TableDescriptor,
} from '@millrace/model';
import { fillPattern } from './expiry-pattern.js';
import { canonicalValue, partitionColumns, partitionFault, partitionName } from './partition-values.js';
import { periodBefore, periodStart, periodsFrom } from './periods.js';
import { type TimeFormat, timeFormat } from './time-format.js';
import { wallTime } from './time-zone.js';

export interface PartitionPlan {
  /** The values of the partitions to create. */
  readonly create: string[][];
  /** The ids of the partitions to drop. */
  readonly drop: number[];
  /** The ids of those that leave the buckets and stay in the lake. */
  readonly archive: number[];
}

/** Says why a partition has expired; undefined when it has not. */
type ExpiryRule = (values: readonly string[]) => string | undefined;

function formatOf(pattern: string): TimeFormat {
  return present(timeFormat(pattern), 'a checked time format');
}

/** Reads the period of a partition; undefined unless it is spelt exactly as the clock would spell it. */
function periodReader(
  table: TableDefinition,
  auto: AutoPartitionSpec,
): (values: readonly string[]) => number | undefined {
  const format = formatOf(auto.format);
  const index = table.partitionKey.indexOf(auto.column);
  return (values) => {
    const time = format.parse(values[index] as string);
    return time !== undefined && format.format(periodStart(time, auto.unit)) === values[index] ? time : undefined;
  };
}

function retentionRule(table: TableDefinition, auto: AutoPartitionSpec, now: number): ExpiryRule {
  const periodOf = periodReader(table, auto);
  const oldest = periodBefore(now, auto.timeZone, auto.unit, auto.retention);
  const reason = `'table.auto-partition.num-retention' keeps none before ${quoted(formatOf(auto.format).format(oldest))}`;
  return (values) => ((periodOf(values) ?? oldest) < oldest ? reason : undefined);
}

function parseStandard(text: string): number | undefined {
  const nanos = parseTimestamp(text);
  return nanos === undefined ? undefined : Number(nanos / nanosPerMs);
}

function ageRule(table: TableDefinition, expiry: PartitionExpirySpec, now: number): ExpiryRule {
  const columns = partitionColumns(table);
  const names = columns.map((column) => column.name);
  const { pattern = `$${names[0]}`, formatter } = expiry;
  // A lone date or timestamp column has one spelling, whatever the formatter says.
  const type = columns.find(({ name }) => pattern === `$${name}`)?.type;
  const isTyped = type !== undefined && (type.kind === 'DATE' || isTimestamp(type));
  const parse = formatter === undefined || isTyped ? parseStandard : formatOf(formatter).parse;
  const oldest = wallTime(now - expiry.afterMs, type?.kind === 'TIMESTAMP_LTZ' ? 'UTC' : expiry.timeZone);
  return (values) => {
    const time = parse(fillPattern(pattern, names, (name) => values[names.indexOf(name)] as string));
    return (time ?? oldest) < oldest ? "it is older than 'partition.expiration-time'" : undefined;
  };
}

function expiryRule(table: TableDefinition, now: number): ExpiryRule {
  const { autoPartition, partitionExpiry } = table.settings;
  const byCount = autoPartition && autoPartition.retention >= 0 ? retentionRule(table, autoPartition, now) : undefined;
  const byAge = partitionExpiry && ageRule(table, partitionExpiry, now);
  return (values) => byCount?.(values) ?? byAge?.(values);
}

function checkValue(column: Column, value: string): void {
  const fault = (problem: string): Error =>
    partitionFault(`the value ${quoted(value)} of partition column ${quoted(column.name)} ${problem}`, column.name);
  if (value.length > limits.partitionValueLengthMax)
    throw fault(`is longer than ${limits.partitionValueLengthMax} characters`);
  const canonical = canonicalValue(column, value);
  if (canonical !== value) throw fault(`must be spelt ${quoted(canonical)}`);
}

/** Throws INVALID_PARTITION unless a partition with these values may be created at `now`, in epoch milliseconds. */
export function checkNewPartition(table: TableDefinition, values: readonly string[], now: number): void {
  const columns = partitionColumns(table);
  if (values.length !== columns.length) {
    throw partitionFault(`a partition of this table has ${columns.length} values, not ${values.length}`);
  }
  for (const [index, column] of columns.entries()) checkValue(column, values[index] as string);
  const name = quoted(partitionName(table, values));
  const auto = table.settings.autoPartition;
  if (auto && periodReader(table, auto)(values) === undefined) {
    const column = columns[table.partitionKey.indexOf(auto.column)]?.name;
    throw partitionFault(`partition ${name} must spell one ${auto.unit.toLowerCase()} as ${auto.format}`, column);
  }
  const reason = expiryRule(table, now)(values);
  if (reason !== undefined) throw partitionFault(`partition ${name} has expired: ${reason}`);
}

/** The table as the lake keeps it: `partition.expiration-time` applies there, and the count of hot partitions does not. */
export function withoutRetention(table: TableDefinition): TableDefinition {
  const { autoPartition } = table.settings;
  if (!autoPartition) return table;
  return { ...table, settings: { ...table.settings, autoPartition: { ...autoPartition, retention: -1 } } };
}

/** What the clock asks for at `now`, in epoch milliseconds. A partition that spells no time is never dropped. */
export function partitionPlan(table: TableDescriptor, now: number): PartitionPlan {
  const expired = expiryRule(table, now);
  const { archived = [] } = table;
  const gone = table.archived ? expiryRule(withoutRetention(table), now) : expired;
  const idsOf = (partitions: readonly Partition[]): number[] => partitions.map(({ id }) => id);
  const drop = idsOf([...archived, ...table.partitions].filter(({ values }) => gone(values) !== undefined));
  const cold = table.partitions.filter(({ values }) => expired(values) !== undefined && gone(values) === undefined);
  // Until the lake has started, and while it has a gap, the buckets may hold the only copy of a partition.
  const isHeld = table.lake?.isStarting || table.lake?.gap !== undefined;
  const archiveRoom = isHeld ? 0 : limits.archivedPartitionsMax - archived.length;
  const archive = idsOf(cold).slice(0, Math.max(0, archiveRoom));
  const auto = table.settings.autoPartition;
  if (!auto) return { create: [], drop, archive };
  const format = formatOf(auto.format);
  const existing = new Set([...archived, ...table.partitions].map(({ values }) => partitionIdentity(values)));
  const room = Math.max(
    0,
    limits.partitionsMax - table.partitions.filter(({ values }) => !gone(values)).length + archive.length,
  );
  const create = periodsFrom(now, auto.timeZone, auto.unit, auto.precreate)
    .map((period) => [format.format(period)])
    .filter((values) => !existing.has(partitionIdentity(values)) && expired(values) === undefined);
  return { create: create.slice(0, room), drop, archive };
}

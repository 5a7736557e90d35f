import { type CatalogObject, slotOfName, type TableUse } from '@millrace/bus';
import {
  currentGeneration,
  currentSchema,
  formatType,
  type Generation,
  generationOf,
  type Handover,
  limits,
  lineageOf,
  MillraceError,
  nullable,
  partitionIdentity,
  qualifiedName,
  quoted,
  type TableDefinition,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';

/** A stream's Raft leader serves at most about this many buckets of a table, over at most `streamsMax` streams. */
const bucketsPerStream = 32;
const streamsMax = 16;
const generationsMax = 8;

function spreadOf(name: TableName, buckets: number): { firstSlot: number; streams: number } {
  // Tables with equal bucket counts keep equal buckets in one slot, so a join on the bucket key stays on one node.
  const firstSlot = slotOfName(buckets === 1 ? qualifiedName(name) : `${name.database}/${buckets}`);
  return { firstSlot, streams: Math.min(streamsMax, Math.ceil(buckets / bucketsPerStream)) };
}

export function newDescriptor(table: TableName, id: string, definition: TableDefinition): TableDescriptor {
  const { database, name } = table;
  const spread = spreadOf(table, definition.settings.buckets);
  return { ...definition, ...spread, database, name, id, revision: 1, partitions: [], nextPartitionId: 1 };
}

/** The table under a new definition. Another bucket count starts the generation `nextId`, and applies once that is full. */
export function redefined(
  table: TableDescriptor,
  definition: TableDefinition,
  nextId: string,
  now: number,
): TableDescriptor {
  const { comment: _comment, watermark: _watermark, ...placed } = table;
  const { id, firstSlot, streams, settings } = table;
  const { buckets } = definition.settings;
  const altered = {
    ...placed,
    ...definition,
    settings: { ...definition.settings, buckets: settings.buckets },
    revision: table.revision + 1,
    ...expiryBefore(table, definition, now),
  };
  const generations = table.generations ?? [
    { id, role: 'current', since: now, buckets: settings.buckets, firstSlot, streams },
  ];
  const newest = generations.at(-1) as Generation;
  if (buckets === newest.buckets) return altered;
  if (newest.role === 'next') {
    throw new MillraceError('IN_USE', `${qualifiedName(table)} is still changing to ${newest.buckets} buckets`);
  }
  if (generations.length >= generationsMax) {
    const why = 'old buckets stay for a day, and for as long as a job that started before the change runs';
    throw new MillraceError('LIMIT_EXCEEDED', `${qualifiedName(table)} has ${generationsMax} sets of buckets; ${why}`);
  }
  const next: Generation = { id: nextId, role: 'next', since: now, buckets, ...spreadOf(table, buckets) };
  return { ...altered, lineage: lineageOf(table), generations: [...generations, next] };
}

/** A longer TTL, or none, must not bring back the rows that have expired and still take up space. */
function expiryBefore(table: TableDescriptor, { settings }: TableDefinition, now: number): { expiredUntil?: number } {
  const { rowTtlMs } = table.settings;
  const isRaised = rowTtlMs > 0 && (settings.rowTtlMs === 0 || settings.rowTtlMs > rowTtlMs);
  return isRaised ? { expiredUntil: Math.max(table.expiredUntil ?? 0, now - rowTtlMs) } : {};
}

/** The table after one step of a change of its bucket count. The same object if that step has been taken already. */
export function rescaled(
  table: TableDescriptor,
  step: 'freeze' | 'switch' | 'remove',
  id: string,
  now: number,
  handover?: Handover,
): TableDescriptor {
  const { generations = [], lake } = table;
  const index = generations.findIndex((generation) => generation.id === id);
  const [own, next] = index < 0 ? [] : [generations[index], generations[index + 1]];
  const isDue = own?.role === { freeze: 'current', switch: 'frozen', remove: 'retired' }[step];
  if (!own || !next || !isDue || (step === 'remove' && index > 0)) return table;
  const as = (generation: Generation, role: Generation['role']): Generation => ({ ...generation, role, since: now });
  const pair = { freeze: [as(own, 'frozen'), next], switch: [as(own, 'retired'), as(next, 'current')], remove: [next] }[
    step
  ];
  return currentGeneration({
    ...table,
    revision: table.revision + 1,
    generations: generations.toSpliced(index, 2, ...pair),
    ...(lake && handover && { lake: { ...lake, handovers: [...lake.handovers, handover] } }),
  });
}

function usesTable({ tableId }: TableUse, table: TableDescriptor): boolean {
  return generationOf(table, tableId) !== undefined;
}

/** The table with those of `create` that it lacks, and without the ids `drop`. The same object if nothing changes. */
export function withPartitions(
  table: TableDescriptor,
  create: readonly (readonly string[])[],
  drop: readonly number[],
): TableDescriptor {
  const dropped = new Set(drop);
  const partitions = table.partitions.filter(({ id }) => !dropped.has(id));
  const known = new Set(partitions.map(({ values }) => partitionIdentity(values)));
  let { nextPartitionId } = table;
  for (const values of create) {
    if (known.has(partitionIdentity(values))) continue;
    known.add(partitionIdentity(values));
    partitions.push({ id: nextPartitionId++, values });
  }
  if (partitions.length > limits.partitionsMax) {
    throw new MillraceError(
      'LIMIT_EXCEEDED',
      `${qualifiedName(table)} would exceed ${limits.partitionsMax} partitions`,
    );
  }
  const archived = table.archived?.filter(({ id }) => !dropped.has(id));
  const isSame = partitions.length === table.partitions.length && archived?.length === table.archived?.length;
  if (isSame && nextPartitionId === table.nextPartitionId) return table;
  return { ...table, revision: table.revision + 1, partitions, nextPartitionId, ...(archived && { archived }) };
}

/** Refuses to drop a table that one of `objects` uses. */
export function checkUnused(table: TableDescriptor, objects: readonly CatalogObject[]): void {
  const user = objects.find(({ uses }) => uses.some((use) => usesTable(use, table)));
  if (user) throw inUse(`table ${qualifiedName(table)}`, user);
}

/** Refuses a change that drops or retypes a column that one of `objects` uses. */
export function checkUsedColumns(
  table: TableDescriptor,
  next: TableDefinition,
  objects: readonly CatalogObject[],
): void {
  for (const column of currentSchema(table).columns) {
    const after = currentSchema(next).columns.find(({ id }) => id === column.id);
    if (after && formatType(nullable(after.type)) === formatType(nullable(column.type))) continue;
    const user = objects.find(({ uses }) =>
      uses.some((use) => usesTable(use, table) && use.columns.includes(column.id)),
    );
    if (user) throw inUse(`column ${quoted(column.name)} of ${qualifiedName(table)}`, user);
  }
}

function inUse(what: string, user: CatalogObject): MillraceError {
  const remedy = user.kind === 'job' ? 'stop' : 'drop';
  return new MillraceError('IN_USE', `${what} is used by ${user.kind} ${qualifiedName(user)}; ${remedy} that first`);
}

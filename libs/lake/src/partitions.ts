import {
  type Column,
  currentSchema,
  formatScalar,
  indexesOf,
  isLocked,
  type LakeLock,
  type Partition,
  parseScalar,
  partitionIdentity,
  type Row,
  type TableDefinition,
  type TableDescriptor,
  type Value,
} from '@millrace/model';
import type { Filter, PaimonTable, PartitionSpec, Snapshot } from '@millrace/paimon';

function partitionColumns(table: TableDefinition): Column[] {
  const schema = currentSchema(table);
  return indexesOf(schema, table.partitionKey).map((index) => schema.columns[index] as Column);
}

/** Null stands for any value. */
export function partitionSpec(table: TableDefinition, values: readonly (string | null)[]): PartitionSpec {
  return partitionColumns(table).flatMap(({ id, type }, index) => {
    const text = values[index] ?? null;
    return text === null ? [] : [[id, parseScalar(type, text)] as const];
  });
}

/** The values of a partition as the catalog spells them. */
export function partitionTexts(table: TableDefinition, partition: Row): string[] {
  return partitionColumns(table).map(({ type }, index) => formatScalar(type, partition[index] as Value));
}

export function identitiesOf(partitions: readonly Pick<Partition, 'values'>[]): Set<string> {
  return new Set(partitions.map(({ values }) => partitionIdentity(values)));
}

/** Those of the buckets' partitions that a lock covers. Undefined for a table that has none. */
export function lockedPartitions(table: TableDescriptor, lock: LakeLock): Partition[] | undefined {
  return table.partitionKey.length === 0 ? undefined : table.partitions.filter(({ values }) => isLocked(lock, values));
}

/** The partitions that have files. */
export async function lakePartitions(
  paimon: PaimonTable,
  table: TableDefinition,
  snapshot: Snapshot | undefined,
): Promise<string[][]> {
  if (table.partitionKey.length === 0) return [];
  return (await paimon.partitions(snapshot)).map(({ partition }) => partitionTexts(table, partition));
}

/** Passes the rows of these partitions, of which there must be at least one. */
export function partitionFilter(table: TableDefinition, partitions: readonly Pick<Partition, 'values'>[]): Filter {
  const specs = partitions.map(({ values }) => partitionSpec(table, values));
  const [column, ...others] = table.partitionKey;
  if (column !== undefined && others.length === 0) {
    return { kind: 'in', column, values: specs.flatMap((spec) => spec.map(([, value]) => value)) };
  }
  const filters = specs.map(
    (spec): Filter => ({ kind: 'and', filters: spec.map(([column, value]) => ({ kind: '=', column, value })) }),
  );
  return { kind: 'or', filters };
}

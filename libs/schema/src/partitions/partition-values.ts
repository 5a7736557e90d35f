import {
  type Column,
  didYouMean,
  formatScalar,
  MillraceError,
  parseScalar,
  quoted,
  type TableDefinition,
} from '@millrace/model';
import { columnsOf } from '../ddl/declaration.js';
import type { PartitionSpec } from '../ddl/spec.js';

export function partitionFault(message: string, column?: string): MillraceError {
  return new MillraceError('INVALID_PARTITION', message, column === undefined ? {} : { column });
}

export function partitionColumns(table: TableDefinition): Column[] {
  if (table.partitionKey.length === 0) throw partitionFault('the table has no partition key');
  return columnsOf(table, table.partitionKey);
}

/** Where the column `name` stands in the partition key. */
export function partitionIndex(columns: readonly Column[], name: string): number {
  const names = columns.map((column) => column.name);
  if (names.includes(name)) return names.indexOf(name);
  throw partitionFault(`${quoted(name)} is not a partition column${didYouMean(name, names)}`, name);
}

export function canonicalValue({ name, type }: Column, text: string): string {
  try {
    return formatScalar(type, parseScalar(type, text));
  } catch (error) {
    throw partitionFault(`partition column ${quoted(name)}: ${MillraceError.from(error).message}`, name);
  }
}

/** The canonical text of each partition column that `spec` names, and undefined for the others. */
function namedValues(columns: readonly Column[], spec: PartitionSpec): (string | undefined)[] {
  const values: (string | undefined)[] = columns.map(() => undefined);
  for (const [name, text] of spec) {
    const index = partitionIndex(columns, name);
    if (values[index] !== undefined) throw partitionFault(`partition column ${quoted(name)} is named twice`, name);
    values[index] = canonicalValue(columns[index] as Column, text);
  }
  return values;
}

/** The values of the partition that `spec` names in full, as `formatScalar` writes them, in the order of the key. */
export function partitionValues(table: TableDefinition, spec: PartitionSpec): string[] {
  const columns = partitionColumns(table);
  const values = namedValues(columns, spec);
  const missing = columns[values.indexOf(undefined)];
  if (missing) throw partitionFault(`partition column ${quoted(missing.name)} needs a value`, missing.name);
  return values as string[];
}

/** Tests a partition's values against a spec that may leave columns out. An empty spec matches all. */
export function partitionMatcher(table: TableDefinition, spec: PartitionSpec): (values: readonly string[]) => boolean {
  const wanted = spec.length === 0 ? [] : namedValues(partitionColumns(table), spec);
  return (values) => wanted.every((value, index) => value === undefined || value === values[index]);
}

/** The value that `spec` gives each partition column, and null for those that it leaves out. */
export function partitionPattern(table: TableDefinition, spec: PartitionSpec): (string | null)[] {
  return namedValues(partitionColumns(table), spec).map((value) => value ?? null);
}

function escaped(text: string): string {
  return text.replace(/[%/=\p{Cc}]/gu, encodeURIComponent);
}

/** `k1=v1/k2=v2`, with `%`, `/`, `=` and control characters written as `%XX`. */
export function partitionName(table: TableDefinition, values: readonly string[]): string {
  return columnsOf(table, table.partitionKey)
    .map(({ name }, index) => `${escaped(name)}=${escaped(values[index] ?? '')}`)
    .join('/');
}

import { isKeyTable, Shape, shapeOf, type TableDefinition } from '@millrace/model';
import { ColumnRoles } from './column-roles.js';

/** How a table takes an upsert, where that is no more than setting the columns that it names. */
export interface Overlay {
  /** Whether a null replaces the stored value. */
  readonly nullClears: boolean;
  /** The columns in which the resulting row must have a value. */
  readonly required: readonly number[];
}

/** Undefined for a table whose engine looks at the values or adds one, and for one with nested columns. */
export function overlayOf(table: TableDefinition): Overlay | undefined {
  const roles = new ColumnRoles(table);
  const { engine, sequence, groups, aggregates } = roles.spec;
  const overwrites = !isKeyTable(table) || engine === 'last_row' || engine === 'partial_update';
  const readsValues = sequence.length + groups.length + aggregates.length > 0 || roles.rowKind >= 0;
  // Two encodings of zero are one key, and the stored one stays.
  const hasFloatKey = roles.keys.some((index) => ['FLOAT', 'DOUBLE'].includes(roles.column(index).type.kind));
  // A nested value can weigh 64 times its encoding, so its bytes would not hold a write to the limits.
  const isNested = roles.columns.some(({ type }) => shapeOf(type) === Shape.nested);
  if (!overwrites || readsValues || hasFloatKey || isNested || roles.autoIncrement >= 0) return undefined;
  return { nullClears: engine !== 'partial_update', required: [...roles.address, ...roles.required] };
}

import { isDeepStrictEqual } from 'node:util';
import {
  type Column,
  type ColumnId,
  currentSchema,
  formatType,
  limits,
  MillraceError,
  nullable,
  quoted,
  type TableDescriptor,
  widening,
} from '@millrace/model';
import type { Filter } from '@millrace/paimon';
import { idOf, type LakeScan } from './scan.js';

/**
 * The branch's column for each of the table's. An id means the same in both only up to the first ALTER TABLE in which
 * they differ, since each then counts for itself. Later columns are matched by name.
 */
function counterparts(table: TableDescriptor, branch: TableDescriptor): Map<ColumnId, Column> {
  const parted = table.schemas.findIndex((schema, index) => !isDeepStrictEqual(schema, branch.schemas[index]));
  const common = parted < 0 ? table.schemas : table.schemas.slice(0, parted);
  const shared = new Set(common.flatMap(({ columns }) => columns.map(({ id }) => id)));
  const [own, theirs] = [currentSchema(table).columns, currentSchema(branch).columns];
  const isKept = (column: Column, others: readonly Column[]): boolean =>
    shared.has(column.id) && others.some(({ id }) => id === column.id);
  const unmatched = theirs.filter((column) => !isKept(column, own));
  return new Map(
    own.flatMap((column) => {
      const found = isKept(column, theirs)
        ? theirs.find(({ id }) => id === column.id)
        : unmatched.find(({ name }) => name === column.name);
      return found ? [[column.id, found] as const] : [];
    }),
  );
}

/** The same scan of a branch: its values under the table's columns and types, and NULL for a column that it lacks. */
export function scanOfBranch(scan: LakeScan, branch: TableDescriptor): LakeScan {
  const { table, outputs, filter } = scan;
  const matched = counterparts(table, branch);
  const highest = branch.schemas.reduce((most, { columns }) => Math.max(most, ...columns.map(({ id }) => id)), 0);
  const idIn = (id: ColumnId): ColumnId => matched.get(id)?.id ?? highest + limits.columnsMax + id;
  const read = new Set([...outputs.map(idOf), ...table.primaryKey, ...table.partitionKey]);
  const columns = currentSchema(table).columns.flatMap((column): Column[] => {
    const theirs = matched.get(column.id);
    const type = theirs?.type.notNull ? column.type : nullable(column.type);
    if (!theirs || widening(theirs.type, type)) return [{ ...column, id: idIn(column.id), type }];
    if (!read.has(column.id)) return [];
    const fault = `column ${quoted(column.name)} is ${formatType(column.type)} in ${table.name} and ${formatType(theirs.type)} in ${branch.name}`;
    throw new MillraceError('TYPE_MISMATCH', `${fault}, which it falls back on; give both the same type`);
  });
  const filterIn = (each: Filter): Filter =>
    'filters' in each ? { ...each, filters: each.filters.map(filterIn) } : { ...each, column: idIn(each.column) };
  return {
    ...scan,
    table: { ...branch, schemas: [{ id: 0, columns }] },
    outputs: outputs.map((output) =>
      typeof output === 'number' ? idIn(output) : { ...output, column: idIn(output.column) },
    ),
    filter: filter && filterIn(filter),
  };
}

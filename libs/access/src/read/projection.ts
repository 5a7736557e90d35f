import type { Segment } from '@millrace/bus';
import { segmentRows } from '@millrace/columnar';
import {
  type Column,
  MillraceError,
  quoted,
  type Row,
  rowUpgrader,
  type Schema,
  sameRow,
  widening,
} from '@millrace/model';

/** Rows with the columns that describe them. */
export interface Rows<R = Row> {
  readonly columns: readonly Column[];
  readonly rows: readonly R[];
}

/** Turns rows of `from` into rows of `to`, by column id. A column that `from` lacks is null. */
export function projector(from: readonly Column[], to: readonly Column[]): (row: Row) => Row {
  if (from === to) return sameRow;
  for (const { id, name, type } of to) {
    const source = from.find((column) => column.id === id);
    if (source && !widening({ ...source.type, notNull: true }, type)) {
      throw new MillraceError('VERSION_CONFLICT', `the type of column ${quoted(name)} changed while it was being read`);
    }
  }
  return rowUpgrader(from, to, null);
}

/** Decodes segments of `schema` as rows of `to`. The bucket may have pruned their Arrow batches to `sent`. */
export function segmentDecoder(
  schema: Schema,
  sent: readonly Column[] | undefined,
  to: readonly Column[],
): (segment: Pick<Segment, 'batch' | 'isRows'>) => Row[] {
  const pruned = sent?.flatMap(({ id }) => schema.columns.find((column) => column.id === id) ?? []) ?? schema.columns;
  const fromPruned = projector(pruned, to);
  let fromWhole = pruned === schema.columns ? fromPruned : undefined;
  return (segment) => {
    if (segment.isRows) fromWhole ??= projector(schema.columns, to);
    const rows = segmentRows(segment.isRows ? schema.columns : pruned, segment);
    const project = (segment.isRows && fromWhole) || fromPruned;
    return project === sameRow ? rows : rows.map(project);
  };
}

import { batchCodec } from '@millrace/columnar';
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

/** Decodes batches of `schema` that the bucket pruned to `sent` (or did not), as rows of `to`. */
export function batchDecoder(
  schema: Schema,
  sent: readonly Column[] | undefined,
  to: readonly Column[],
): (batch: Uint8Array) => Row[] {
  const columns = sent?.flatMap(({ id }) => schema.columns.find((column) => column.id === id) ?? []) ?? schema.columns;
  const [{ decode }, project] = [batchCodec(columns.map((column) => column.type)), projector(columns, to)];
  return project === sameRow ? decode : (batch) => decode(batch).map(project);
}

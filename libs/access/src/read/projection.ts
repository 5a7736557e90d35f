import { isDeepStrictEqual } from 'node:util';
import type { Segment } from '@millrace/bus';
import { batchCodecOf, segmentRows } from '@millrace/columnar';
import {
  type ByteReader,
  type Column,
  columnsPresenter,
  encodedPresenter,
  MillraceError,
  memoize,
  type PlainObject,
  quoted,
  type Row,
  rowPresenter,
  rowUpgrader,
  type Schema,
  sameRow,
  type TableCodec,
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

/** Presents rows of some columns as users see them. */
export const presenterOf = memoize(rowPresenter);
const columnsPresenterOf = memoize(columnsPresenter);
const encodedPresenterOf = memoize(encodedPresenter);

/** The form in which a read gives the rows that were encoded under `schema`, as rows of `columns`. */
export type RowForm<R> = (latest: TableCodec, schema: number, columns: readonly Column[]) => (input: ByteReader) => R;

export const asValues: RowForm<Row> = (latest, schema, columns) => {
  const [read, project] = [latest.rowReader(schema), projector(latest.columns, columns)];
  return project === sameRow ? read : (input) => project(read(input));
};

export const asObjects: RowForm<PlainObject> = (latest, schema, columns) => {
  if (schema === latest.schema.id && columns === latest.columns) return encodedPresenterOf(columns);
  const [read, present] = [asValues(latest, schema, columns), presenterOf(columns)];
  return (input) => present(read(input));
};

type Encoded = Pick<Segment, 'batch' | 'asRows'>;

/** Decodes segments of `schema` as rows of `to`. The bucket may have pruned their Arrow batches to `sent`. */
export class SegmentDecoder {
  readonly #pruned: readonly Column[];
  readonly #fromPruned: (row: Row) => Row;
  #fromWhole: ((row: Row) => Row) | undefined;

  constructor(
    private readonly schema: Schema,
    sent: readonly Column[] | undefined,
    private readonly to: readonly Column[],
  ) {
    const kept = sent?.flatMap(({ id }) => schema.columns.find((column) => column.id === id) ?? []) ?? schema.columns;
    const isAsWanted = kept.length === to.length && kept.every((column, index) => isSame(column, to[index] as Column));
    this.#pruned = isAsWanted ? to : kept;
    this.#fromPruned = projector(this.#pruned, to);
  }

  rows(segment: Encoded): Row[] {
    const { columns } = this.schema;
    if (segment.asRows) this.#fromWhole ??= projector(columns, this.to);
    const rows = segmentRows(segment.asRows ? columns : this.#pruned, segment);
    const project = (segment.asRows && this.#fromWhole) || this.#fromPruned;
    return project === sameRow ? rows : rows.map(project);
  }

  /** Gives an Arrow batch of the columns `to`. */
  batch(segment: Encoded): Uint8Array {
    if (!segment.asRows && this.#pruned === this.to) return segment.batch;
    return batchCodecOf(this.to).encode(this.rows(segment), 'none');
  }

  /** Gives each row as users see it, by its index. */
  objects(segment: Encoded): (index: number) => PlainObject {
    if (segment.asRows || this.#pruned !== this.to) {
      const [rows, present] = [this.rows(segment), presenterOf(this.to)];
      return (index) => present(rows[index] as Row);
    }
    const [{ columns }, present] = [batchCodecOf(this.to).columnsOf(segment.batch), columnsPresenterOf(this.to)];
    return (index) => present(columns, index);
  }
}

function isSame(left: Column, right: Column): boolean {
  return left === right || (left.id === right.id && isDeepStrictEqual(left.type, right.type));
}

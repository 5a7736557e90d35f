import {
  type AggregateSpec,
  type Column,
  type ColumnId,
  currentSchema,
  type ErrorCode,
  indexesOf,
  type MergeSpec,
  MillraceError,
  type PartialRow,
  quoted,
  type Row,
  type TableDefinition,
  type Value,
  WriteOp,
} from '@millrace/model';
import { type BitmapFormat, bitmapFormat } from './bitmaps/bitmap.js';

/** A copy of a row that is being merged into. */
export type MutableRow = Value[];

const rowKinds = new Map<Value, WriteOp>([
  ['+I', WriteOp.upsert],
  ['+U', WriteOp.upsert],
  ['-U', WriteOp.retractUpdate],
  ['-D', WriteOp.retractDelete],
]);

/** The part that each column of a table's current schema plays in a write, by its index. */
export class ColumnRoles {
  readonly columns: readonly Column[];
  readonly spec: MergeSpec;
  readonly keys: readonly number[];
  /** The columns that say which row, and in which partition, a write is for. */
  readonly address: readonly number[];
  /** The columns that writers set: all but the primary key and the auto-increment column. */
  readonly values: readonly number[];
  /** Those of `values` that are NOT NULL. */
  readonly required: readonly number[];
  readonly bitmaps: readonly { readonly index: number; readonly format: BitmapFormat }[];
  /** -1 when the table has none. */
  readonly autoIncrement: number;
  readonly rowKind: number;

  readonly #nulls: Row;
  readonly #aggregates: ReadonlyMap<ColumnId, AggregateSpec>;

  constructor(readonly table: TableDefinition) {
    this.columns = currentSchema(table).columns;
    this.spec = table.settings.merge;
    this.#nulls = this.columns.map(() => null);
    this.#aggregates = new Map(this.spec.aggregates.map((aggregate) => [aggregate.column, aggregate]));
    this.keys = this.indexes(table.primaryKey);
    this.address = [...new Set([...this.keys, ...this.indexes(table.partitionKey)])];
    this.autoIncrement = this.columns.findIndex(({ id }) => id === table.settings.autoIncrement?.column);
    this.rowKind = this.columns.findIndex(({ id }) => id === this.spec.rowKindColumn);
    this.values = [...this.columns.keys()].filter(
      (index) => !this.keys.includes(index) && index !== this.autoIncrement,
    );
    this.required = this.values.filter((index) => this.column(index).type.notNull);
    this.bitmaps = this.values.flatMap((index) => {
      const format = bitmapFormat(this.aggregate(index)?.name);
      return format ? [{ index, format }] : [];
    });
  }

  column(index: number): Column {
    return this.columns[index] as Column;
  }

  indexes(ids: readonly ColumnId[]): number[] {
    return indexesOf(currentSchema(this.table), ids);
  }

  aggregate(index: number): AggregateSpec | undefined {
    return this.#aggregates.get(this.column(index).id);
  }

  /** A row that holds only the key of `row`. */
  blank(row: PartialRow): MutableRow {
    const next = this.#nulls.slice();
    for (const index of this.keys) next[index] = row[index] as Value;
    return next;
  }

  /** What an upsert of `row` asks for, once its `rowkind.field` is read. */
  upsertOp(row: PartialRow): WriteOp {
    const kind = this.rowKind < 0 ? undefined : row[this.rowKind];
    const op = kind === undefined ? WriteOp.upsert : rowKinds.get(kind);
    if (op !== undefined) return op;
    const shown = kind === null ? 'null' : quoted(kind as string);
    throw this.fault('TYPE_MISMATCH', this.rowKind, `holds the row kind, which is +I, -U, +U or -D, not ${shown}`);
  }

  checkBitmaps(row: PartialRow): void {
    for (const { index, format } of this.bitmaps) {
      try {
        if (row[index]) format.validate(row[index] as Uint8Array);
      } catch (error) {
        throw this.blame(index, error);
      }
    }
  }

  nullFault(index: number): MillraceError {
    return this.fault('NULL_VALUE', index, 'is NOT NULL and needs a value');
  }

  fault(code: ErrorCode, index: number, problem: string): MillraceError {
    const { name } = this.column(index);
    return new MillraceError(code, `column ${quoted(name)} ${problem}`, { column: name });
  }

  /** `error`, naming the column that caused it. */
  blame(index: number, error: unknown): MillraceError {
    const { name } = this.column(index);
    return MillraceError.from(error).within(`column ${quoted(name)}`, { column: name });
  }
}

// The merge engines, written for clarity alone and sharing no code with the real ones.
import {
  type AggregateSpec,
  type Column,
  currentSchema,
  type ErrorCode,
  type MergeSpec,
  type PartialRow,
  type Row,
  type TableDefinition,
  type Value,
  type Write,
  WriteOp,
} from '@millrace/model';
import roaring from 'roaring';
import { applyFunction, order, Refusal } from './plain-functions.js';

/** Values by column id. A write's has only the columns that it names. */
type Cells = Map<number, Value>;

function bitmapMembers(bytes: Buffer, isWide: boolean): bigint[] {
  const members: bigint[] = [];
  for (let at = isWide ? 8 : 0; at < bytes.length; ) {
    const high = isWide ? BigInt(bytes.readUInt32LE(at)) << 32n : 0n;
    if (isWide) at += 4;
    const low = roaring.RoaringBitmap32.deserialize(bytes.subarray(at), 'portable');
    at += low.getSerializationSizeInBytes('portable');
    members.push(...low.toArray().map((member) => high + BigInt(member)));
  }
  return members;
}

/** A key table with one key column. Its rows leave the auto-increment column null. */
export class PlainTable {
  readonly #rows = new Map<Value, Cells>();
  readonly #columns: readonly Column[];
  readonly #writable: readonly Column[];
  readonly #spec: MergeSpec;

  constructor(readonly table: TableDefinition) {
    this.#columns = currentSchema(table).columns;
    this.#spec = table.settings.merge;
    const fixed = [...table.primaryKey, table.settings.autoIncrement?.column];
    this.#writable = this.#columns.filter(({ id }) => !fixed.includes(id));
  }

  /** A real row in the form that `get` returns, in which a bitmap is the sorted list of its members. */
  comparable(row: PartialRow): PartialRow {
    return this.#columns.map(({ id }, index) => {
      const name = this.#spec.aggregates.find(({ column }) => column === id)?.name;
      const value = row[index];
      return value && name?.startsWith('rbm')
        ? bitmapMembers(Buffer.from(value as Uint8Array), name === 'rbm64')
        : value;
    });
  }

  get(key: Value): Row | null {
    const cells = this.#rows.get(key);
    return cells ? this.#columns.map(({ id }) => cells.get(id) ?? null) : null;
  }

  /** Applies a write, or changes nothing and returns the code that it must fail with. */
  apply({ op, row }: Write): ErrorCode | undefined {
    const values = this.comparable(row);
    const input: Cells = new Map();
    for (const [index, { id }] of this.#columns.entries())
      if (values[index] !== undefined) input.set(id, values[index]);
    const key = input.get(this.table.primaryKey[0] as number) as Value;
    try {
      const next = this.#next(this.#rows.get(key), input, op);
      if (next && this.#writable.some(({ id, type }) => type.notNull && (next.get(id) ?? null) === null))
        return 'NULL_VALUE';
      if (next) this.#rows.set(key, next.set(this.table.primaryKey[0] as number, key));
      else this.#rows.delete(key);
      return undefined;
    } catch (error) {
      if (error instanceof Refusal) return error.code;
      throw error;
    }
  }

  #next(old: Cells | undefined, input: Cells, sent: WriteOp): Cells | undefined {
    const { engine, deletes, retractions, rowKindColumn = -1, sequence } = this.#spec;
    const kinds: Record<string, WriteOp> = { '-U': WriteOp.retractUpdate, '-D': WriteOp.retractDelete };
    const op = (sent === WriteOp.upsert && kinds[input.get(rowKindColumn) as string]) || sent;
    if (op === WriteOp.assign) return old && new Map([...old, ...input]);
    if (op !== WriteOp.upsert) {
      const isExplicit = op === WriteOp.delete || op === WriteOp.clear;
      const behavior = isExplicit ? deletes : retractions;
      if (behavior === 'disable') throw new Refusal(deletes === 'disable' ? 'DELETE_DISABLED' : 'RETRACTION_REFUSED');
      if (behavior === 'ignore') return old;
      if (isExplicit) return op === WriteOp.clear ? this.#clear(old, input, op) : undefined;
    }
    if (engine === 'partial_update' || engine === 'aggregation') return this.#fold(old, input, op);
    if (old && (engine === 'first_row' || this.#isLate(sequence, old, input))) return old;
    if (op === WriteOp.upsert) return new Map([...(old ?? []), ...input]);
    return op === sent ? this.#clear(old, input, op) : undefined;
  }

  #clear(old: Cells | undefined, input: Cells, op: WriteOp): Cells | undefined {
    const others = this.#writable.filter(({ id }) => !input.has(id));
    const keptById = this.table.settings.autoIncrement && (others.length > 0 || op === WriteOp.retractUpdate);
    const isKept = keptById || others.some(({ id }) => (old?.get(id) ?? null) !== null);
    return old && isKept ? new Map([...old].filter(([id]) => !input.has(id))) : undefined;
  }

  #isLate(sequence: readonly number[], old: Cells | undefined, input: Cells): boolean {
    const flips = sequence === this.#spec.sequence && this.#spec.sequenceDescending;
    const tuple = (cells: Cells): Row =>
      sequence
        .map((id) => cells.get(id) ?? null)
        .map((value) => (flips && value !== null ? -(value as number) : value));
    return old !== undefined && order(tuple(new Map([...old, ...input])), tuple(old)) < 0;
  }

  #fold(old: Cells | undefined, input: Cells, op: WriteOp): Cells | undefined {
    const { engine, groups, sequence, removeRecordOnDelete } = this.#spec;
    const retracts = op !== WriteOp.upsert;
    if (retracts && !old && engine === 'partial_update') return undefined;
    if (op === WriteOp.retractDelete) {
      if (removeRecordOnDelete) return this.#isLate(sequence, old, input) ? old : undefined;
      const removers = groups.filter((group) => group.removesRow && hasValue(input, group.sequence));
      if (removers.some((group) => !this.#isLate(group.sequence, old, input))) return undefined;
    }
    const next = new Map(old);
    for (const column of this.#writable) {
      if (input.has(column.id)) next.set(column.id, this.#foldColumn(column, old, input, retracts));
    }
    const data = this.#writable.map(({ id }) => id).filter((id) => !sequence.includes(id));
    return old || !retracts || hasValue(next, data) ? next : undefined;
  }

  #foldColumn({ id, type }: Column, old: Cells | undefined, input: Cells, retracts: boolean): Value {
    const [held, value] = [old?.get(id) ?? null, input.get(id) as Value];
    const group = this.#spec.groups.find(({ sequence, members }) => [...sequence, ...members].includes(id));
    const sequence = group?.sequence ?? this.#spec.sequence;
    if (group ? !hasValue(input, sequence) : retracts && this.#spec.engine === 'partial_update') return held;
    const late = this.#isLate(sequence, old, input);
    if (sequence.includes(id)) return late ? held : value;
    const declared = this.#spec.aggregates.find(({ column }) => column === id);
    const spec: AggregateSpec = declared ?? { column: id, name: group ? 'last_value' : 'last_non_null_value' };
    if (retracts) {
      const keepsLast = spec.name.startsWith('last') && (type.notNull || (late && !(group && declared)));
      return spec.ignoreRetract || keepsLast ? held : applyFunction(spec, type, held, value, 'retracted');
    }
    const isFirst = !old || (group && !hasValue(old, sequence));
    if (spec.name === 'first_value' && isFirst && held === null) return value;
    return applyFunction(spec, type, held, value, late ? 'late' : 'fresh');
  }
}

function hasValue(cells: Cells, ids: readonly number[]): boolean {
  return ids.some((id) => (cells.get(id) ?? null) !== null);
}

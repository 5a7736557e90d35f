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

/** One delete or retraction, with the sequences that the row had after it and the columns that it named. */
interface PastDelete {
  readonly key: Value;
  readonly job: string | null;
  readonly took: 'row' | 'columns' | 'values';
  readonly sequences: Cells;
  readonly named: readonly number[];
}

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
  readonly #deletes: PastDelete[] = [];
  /** Those of the groups, then that of `sequence.field`. */
  readonly #sequences: readonly (readonly number[])[];
  readonly #columns: readonly Column[];
  readonly #writable: readonly Column[];
  readonly #spec: MergeSpec;

  constructor(readonly table: TableDefinition) {
    this.#columns = currentSchema(table).columns;
    this.#spec = table.settings.merge;
    this.#sequences = [...this.#spec.groups.map(({ sequence }) => sequence), this.#spec.sequence];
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
  apply({ op, row }: Write, job: string | null = null): ErrorCode | undefined {
    const values = this.comparable(row);
    const input: Cells = new Map();
    for (const [index, { id }] of this.#columns.entries())
      if (values[index] !== undefined) input.set(id, values[index]);
    const key = input.get(this.table.primaryKey[0] as number) as Value;
    try {
      const old = this.#rows.get(key);
      const past = this.#deletes.filter((each) => each.key === key && (job === null || each.job !== job));
      const [next, done] = this.#nextAfter(past, old, input, op);
      if (next && this.#writable.some(({ id, type }) => type.notNull && (next.get(id) ?? null) === null))
        return 'NULL_VALUE';
      if (next) this.#rows.set(key, next.set(this.table.primaryKey[0] as number, key));
      else this.#rows.delete(key);
      if (done) this.#remember({ ...done, key, job: this.#opOf(input, op) === op ? job : null });
      return undefined;
    } catch (error) {
      if (error instanceof Refusal) return error.code;
      throw error;
    }
  }

  /** Deletes of one sort all take the newest of their sequences. */
  #remember(added: PastDelete): void {
    const { key, job, took, sequences } = added;
    for (const old of this.#deletes.filter((each) => each.key === key && each.job === job && each.took === took)) {
      for (const ids of this.#sequences) {
        const [from, to] = this.#isLate(ids, old.sequences, filled(sequences, ids))
          ? [old.sequences, sequences]
          : [sequences, old.sequences];
        for (const id of ids) to.set(id, from.get(id) ?? null);
      }
    }
    this.#deletes.push(added);
  }

  #opOf(input: Cells, sent: WriteOp): WriteOp {
    const kinds: Record<string, WriteOp> = { '-U': WriteOp.retractUpdate, '-D': WriteOp.retractDelete };
    return (sent === WriteOp.upsert && kinds[input.get(this.#spec.rowKindColumn ?? -1) as string]) || sent;
  }

  /** The next row in the light of the key's past deletes, and what there is to remember of this write. */
  #nextAfter(
    past: readonly PastDelete[],
    old: Cells | undefined,
    given: Cells,
    sent: WriteOp,
  ): [Cells | undefined, Omit<PastDelete, 'key' | 'job'>?] {
    const { engine, groups, deletes, retractions, removeRecordOnDelete } = this.#spec;
    const op = this.#opOf(given, sent);
    const isExplicit = op === WriteOp.delete || op === WriteOp.clear;
    const isApplied = op === WriteOp.upsert || (isExplicit ? deletes : retractions) === 'allow';
    if (op === WriteOp.assign || !isApplied || (isExplicit && !hasValue(given, this.#sequences.flat())))
      return [this.#next(old, given, sent)];
    const input = this.#survivors(past, given);
    if (!input) return [old];
    if (op === WriteOp.upsert) {
      let base = old;
      for (const { sequences } of past.filter(({ took }) => took === 'values')) {
        for (const ids of this.#lateFor(sequences, input)) {
          if (this.#isLate(ids, sequences, filled(base, ids)))
            base = new Map([...(base ?? []), ...filled(sequences, ids)]);
        }
      }
      return [this.#next(base, input, sent)];
    }
    const fresh = this.#sequences.filter((ids) => hasValue(input, ids) && !this.#isLate(ids, old, input));
    if (op === WriteOp.delete && fresh.length === 0) return [old];
    const next = this.#next(old, input, sent);
    const groupOf = (ids: readonly number[]) => groups.find(({ sequence }) => sequence === ids);
    const removers = fresh.filter(
      (ids) => op === WriteOp.retractDelete && (groupOf(ids)?.removesRow ?? removeRecordOnDelete),
    );
    const removes = removers.length > 0 || (fresh.length > 0 && (op === WriteOp.delete || engine === 'last_row'));
    const took = op === WriteOp.clear ? 'columns' : removes ? 'row' : 'values';
    const kept = fresh.filter((ids) => took !== 'values' || (!next && (groupOf(ids) || engine === 'aggregation')));
    if (took === 'values' && kept.length === 0) return [next];
    const sequences = new Map([...filled(old, this.#sequences.flat()), ...only(input, kept.flat())]);
    return [next, { took, sequences, named: [...input.keys()] }];
  }

  #lateFor(held: Cells, input: Cells): (readonly number[])[] {
    return this.#sequences.filter(
      (ids) => (ids === this.#spec.sequence || hasValue(input, ids)) && this.#isLate(ids, held, input),
    );
  }

  /** What past deletes leave of a write; undefined for nothing. */
  #survivors(past: readonly PastDelete[], given: Cells): Cells | undefined {
    const input = new Map(given);
    const data = this.#writable.map(({ id }) => id).filter((id) => !this.#sequences.flat().includes(id));
    const removals = past
      .filter(({ took }) => took === 'row')
      .flatMap(({ sequences }) => this.#lateFor(sequences, given));
    for (const ids of removals) {
      const group = this.#spec.groups.find(({ sequence }) => sequence === ids);
      if (!group || group.removesRow) return undefined;
      for (const id of [...ids, ...group.members]) input.delete(id);
      if (!hasValue(input, this.#sequences.flat())) return undefined;
    }
    for (const { took, sequences, named } of past) {
      if (took !== 'columns' || this.#lateFor(sequences, given).length === 0) continue;
      for (const id of named) if (data.includes(id)) input.delete(id);
      if (!hasValue(input, data)) return undefined;
    }
    return input;
  }

  #next(old: Cells | undefined, input: Cells, sent: WriteOp): Cells | undefined {
    const { engine, deletes, retractions, sequence } = this.#spec;
    const op = this.#opOf(input, sent);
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

function filled(cells: Cells | undefined, ids: readonly number[]): Cells {
  return new Map(ids.map((id) => [id, cells?.get(id) ?? null]));
}

function only(cells: Cells, ids: readonly number[]): Cells {
  return new Map([...cells].filter(([id]) => ids.includes(id)));
}

function hasValue(cells: Cells, ids: readonly number[]): boolean {
  return ids.some((id) => (cells.get(id) ?? null) !== null);
}

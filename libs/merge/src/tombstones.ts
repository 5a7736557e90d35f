// What a table with sequences remembers of a delete, so that a late write cannot bring back what it removed.

import {
  type PartialRow,
  type Row,
  sequenceColumns,
  type TableDefinition,
  type Value,
  type Write,
  WriteOp,
} from '@millrace/model';
import { ColumnRoles } from './column-roles.js';
import { holdsAny, isLate } from './engines/engine.js';
import { compileSections, type Section } from './engines/sections.js';
import type { Merger } from './merger.js';
import { checkOp } from './retraction.js';

/** Who sends a write, and when. */
export interface WriteOrigin {
  readonly job: string | null;
  readonly time: number;
}

/**
 * It outlasts the key's next row, which a late write could otherwise fill with deleted values. A job's changes come in
 * order, whatever their sequences, so the tombstone of its own retraction does not hold for `job`.
 */
export interface Tombstone extends WriteOrigin {
  /**
   * `row`: the row was removed, and a late write is dropped. `columns`: some were cleared, and a late write loses those.
   * `values`: a retraction found no row to leave its sequence in, and a late write is merged as if it had.
   */
  readonly scope: 'row' | 'columns' | 'values';
  /** Names the sequences, and as NULL the columns that were cleared. */
  readonly row: PartialRow;
}

/** All that a table holds of one key. */
export interface KeyState {
  readonly row: Row | null;
  readonly tombstones: readonly Tombstone[];
}

/** As `Merger.merge`. Each member of the result is the one of `state` if it has not changed. */
export type TombstoneMerger = (state: KeyState, write: Write, origin: WriteOrigin) => KeyState;

/** A key has one for each scope and job. Beyond this many, the oldest goes. */
const tombstonesPerKeyMax = 64;

/** Undefined for a table without sequences. */
export function createTombstoneMerger(table: TableDefinition, merger: Merger): TombstoneMerger | undefined {
  if (sequenceColumns(table).length === 0) return undefined;
  const rules = new TombstoneRules(new ColumnRoles(table), merger);
  return (state, write, origin) => rules.merge(state, write, origin);
}

type Cells = (Value | undefined)[];

class TombstoneRules {
  readonly #sections: readonly Section[];
  readonly #sequences: readonly number[];

  constructor(
    private readonly roles: ColumnRoles,
    private readonly merger: Merger,
  ) {
    this.#sections = compileSections(roles).filter(({ sequence }) => sequence.length > 0);
    this.#sequences = this.#sections.flatMap(({ sequence }) => sequence);
  }

  merge(state: KeyState, write: Write, { job, time }: WriteOrigin): KeyState {
    const { roles, merger } = this;
    const { row: stored, tombstones } = state;
    const op = write.op === WriteOp.upsert ? roles.upsertOp(write.row) : write.op;
    checkOp(roles.table, op);
    const isExplicit = op === WriteOp.delete || op === WriteOp.clear;
    const isIgnored = op !== WriteOp.upsert && roles.spec[isExplicit ? 'deletes' : 'retractions'] === 'ignore';
    if (op === WriteOp.assign || isIgnored || (isExplicit && !holdsAny(this.#sequences, write.row)))
      return { row: merger.merge(stored, write), tombstones };

    const holding = job === null ? tombstones : tombstones.filter((each) => each.job !== job);
    const input = this.#survivors(write.row, holding);
    if (!input) return state;
    let base = stored;
    for (const tombstone of holding)
      if (tombstone.scope === 'values' && op === WriteOp.upsert) base = this.#withSequences(base, input, tombstone);
    const row = merger.merge(base, input === write.row ? write : { op: write.op, row: input });
    if (op === WriteOp.upsert) return { row, tombstones };

    const inOrder = this.#inOrder(stored, input);
    if (op === WriteOp.delete && inOrder.length === 0) return state;
    const left = this.#leftBy(op, input, inOrder, stored, row);
    // A row's own `rowkind.field` is data, which may be out of order even when a job passes it on.
    const owner = op === write.op ? job : null;
    return { row, tombstones: left ? this.#added(tombstones, { ...left, job: owner, time }) : tombstones };
  }

  /** What tombstones leave of a write; undefined when they drop it. */
  #survivors(row: PartialRow, tombstones: readonly Tombstone[]): PartialRow | undefined {
    if (tombstones.length === 0) return row;
    const late = tombstones.flatMap((each) => (each.scope === 'row' ? this.#lateFor(each.row, row) : []));
    const clearing = tombstones.filter((each) => each.scope === 'columns' && this.#lateFor(each.row, row).length > 0);
    if (late.length + clearing.length === 0) return row;
    if (late.some(({ isGroup, removesRow }) => !isGroup || removesRow)) return undefined;
    const data = this.roles.values.filter((index) => !this.#sequences.includes(index));
    const lost = [
      ...late.flatMap(({ sequence, members }) => [...sequence, ...members.map(({ index }) => index)]),
      ...data.filter((index) => clearing.some((each) => each.row[index] !== undefined)),
    ];
    const rest = row.map((value, index) => (lost.includes(index) ? undefined : value));
    const isSpent =
      (late.length > 0 && !holdsAny(this.#sequences, rest)) || (clearing.length > 0 && !holdsAny(data, rest));
    return isSpent ? undefined : rest;
  }

  /** The stored row, or a blank one, with those of the tombstone's sequences for which `row` is late. */
  #withSequences(stored: Row | null, row: PartialRow, tombstone: Tombstone): Row | null {
    const missing = this.#lateFor(tombstone.row, row).filter(
      (section) => !stored || isOlder(section, stored, tombstone.row),
    );
    if (missing.length === 0) return stored;
    const next = stored ? stored.slice() : this.roles.blank(row);
    for (const index of missing.flatMap(({ sequence }) => sequence)) next[index] = tombstone.row[index] ?? null;
    return next;
  }

  /** The tombstone of a delete or retraction that has turned `stored` into `merged`, if it needs one. */
  #leftBy(
    op: WriteOp,
    row: PartialRow,
    inOrder: readonly Section[],
    stored: Row | null,
    merged: Row | null,
  ): Pick<Tombstone, 'scope' | 'row'> | undefined {
    const { columns, values, spec } = this.roles;
    const cells: Cells = columns.map(() => undefined);
    const taking = (sections: readonly Section[]): PartialRow => {
      for (const index of this.#sequences) cells[index] = stored?.[index] ?? null;
      for (const index of sections.flatMap(({ sequence }) => sequence))
        if (row[index] !== undefined) cells[index] = row[index];
      return cells;
    };
    if (op === WriteOp.clear) {
      for (const index of values) if (row[index] !== undefined) cells[index] = null;
      return { scope: 'columns', row: taking(inOrder) };
    }
    const removes = (section: Section): boolean =>
      op === WriteOp.delete || spec.engine === 'last_row' || (op === WriteOp.retractDelete && section.removesRow);
    if (inOrder.some(removes)) return { scope: 'row', row: taking(inOrder) };
    const retracted = inOrder.filter(({ isGroup }) => isGroup || spec.engine === 'aggregation');
    return merged === null && retracted.length > 0 ? { scope: 'values', row: taking(retracted) } : undefined;
  }

  /** One of the same scope and job becomes part of the new one. */
  #added(tombstones: readonly Tombstone[], added: Tombstone): Tombstone[] {
    const old = tombstones.find(({ scope, job }) => scope === added.scope && job === added.job);
    const row: Cells = added.row.map((value, index) => (value === undefined ? old?.row[index] : value));
    for (const section of this.#sections) {
      if (!old || !isOlder(section, added.row, old.row)) continue;
      for (const index of section.sequence) row[index] = old.row[index];
    }
    return [...tombstones.filter((each) => each !== old), { ...added, row }].slice(-tombstonesPerKeyMax);
  }

  #lateFor(held: PartialRow, row: PartialRow): Section[] {
    return this.#sections.filter(
      (section) => (!section.isGroup || holdsAny(section.sequence, row)) && isOlder(section, row, held),
    );
  }

  /** The sections for which `row` brings a sequence that is not late. */
  #inOrder(stored: Row | null, row: PartialRow): Section[] {
    return this.#sections.filter(
      (section) => holdsAny(section.sequence, row) && !(stored && isOlder(section, row, stored)),
    );
  }
}

function isOlder({ sequence, descending }: Section, row: PartialRow, than: PartialRow): boolean {
  return isLate(sequence, descending, than, row);
}

// The engines that merge column by column: partial update, with or without sequence groups, and aggregation.
import { MillraceError, type PartialRow, type Row, type Value, WriteOp } from '@millrace/model';
import type { ColumnRoles, MutableRow } from '../column-roles.js';
import { type Engine, holdsAny, isLate } from './engine.js';
import { compileSections, type Section } from './sections.js';

export function cannotRetract(roles: ColumnRoles, index: number): string {
  const remedy = `set 'fields.${roles.column(index).name}.ignore-retract' = 'true' to skip retractions`;
  return `${roles.aggregate(index)?.name} cannot take a value back; ${remedy}`;
}

export class ColumnEngine implements Engine {
  readonly #roles: ColumnRoles;
  readonly #sections: readonly Section[];

  constructor(roles: ColumnRoles) {
    this.#roles = roles;
    this.#sections = compileSections(roles);
  }

  upsert(stored: Row | null, row: PartialRow): Row | null {
    const next = stored === null ? this.#roles.blank(row) : stored.slice();
    let happened = stored === null;
    for (const section of this.#sections) {
      if (section.isGroup && !holdsAny(section.sequence, row)) continue;
      const isFirst = stored === null || (section.isGroup && !holdsAny(section.sequence, stored));
      const late = !isFirst && isLate(section.sequence, section.descending, stored, row);
      if (!late && advance(section, next, row)) happened = true;
      if (this.#add(section, next, row, isFirst, late)) happened = true;
    }
    return happened ? next : stored;
  }

  /** Returns whether anything happened: a write in order always counts, and a late one when it changes a value. */
  #add(section: Section, next: MutableRow, row: PartialRow, isFirst: boolean, late: boolean): boolean {
    let happened = false;
    for (const member of section.members) {
      const input = row[member.index];
      if (input === undefined) continue;
      const held = next[member.index] as Value;
      try {
        if (late) next[member.index] = member.addLate(held, input);
        else next[member.index] = isFirst && held === null ? member.first(input) : member.add(held, input);
      } catch (error) {
        throw this.#roles.blame(member.index, error);
      }
      happened ||= !late || !Object.is(next[member.index], held);
    }
    return happened;
  }

  retract(stored: Row | null, row: PartialRow, op: WriteOp): Row | null {
    const aggregates = this.#roles.spec.engine === 'aggregation';
    if (stored === null && !aggregates) return null;
    const before = stored ?? this.#roles.blank(row);
    const sections = this.#sections.filter((section) => !section.isGroup || holdsAny(section.sequence, row));
    const isLateFor = (section: Section): boolean => isLate(section.sequence, section.descending, before, row);
    if (op === WriteOp.retractDelete) {
      if (sections.some((section) => section.removesRow && !isLateFor(section))) return null;
      if (this.#roles.spec.removeRecordOnDelete) return stored;
    }
    const next = before.slice();
    let happened = false;
    for (const section of sections) {
      const late = isLateFor(section);
      if (this.#subtract(section, next, row, late)) happened = true;
      if (late || !(section.isGroup || aggregates)) continue;
      // A newer sequence alone is no reason to create a row.
      if (advance(section, next, row) && stored !== null) happened = true;
    }
    return happened ? next : stored;
  }

  /** Returns whether a value changed. */
  #subtract(section: Section, next: MutableRow, row: PartialRow, late: boolean): boolean {
    let changed = false;
    for (const member of section.members) {
      const input = row[member.index];
      const retract = late ? member.retractLate : member.retract;
      if (input === undefined || (input === null && !retract)) continue;
      const held = next[member.index] as Value;
      try {
        if (!retract) throw new MillraceError('RETRACTION_REFUSED', cannotRetract(this.#roles, member.index));
        next[member.index] = retract(held, input);
      } catch (error) {
        throw this.#roles.blame(member.index, error);
      }
      changed ||= !Object.is(next[member.index], held);
    }
    return changed;
  }
}

/** Takes the sequence of `row`, and returns whether it names any of it. */
function advance(section: Section, next: MutableRow, row: PartialRow): boolean {
  let named = false;
  for (const index of section.sequence) {
    const input = row[index];
    if (input === undefined) continue;
    next[index] = input;
    named = true;
  }
  return named;
}

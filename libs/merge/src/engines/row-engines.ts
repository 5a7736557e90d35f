// The engines that take or leave a write as a whole: last row, with or without a sequence, and first row.
import { type PartialRow, type Row, WriteOp } from '@millrace/model';
import type { ColumnRoles, MutableRow } from '../column-roles.js';
import { type Engine, isLate } from './engine.js';

/** Sets the columns that `row` names. */
export function overwrite(roles: ColumnRoles, stored: Row | null, row: PartialRow): Row | null {
  let next: MutableRow | undefined = stored === null ? roles.blank(row) : undefined;
  for (const index of roles.values) {
    const input = row[index];
    if (input === undefined) continue;
    next ??= (stored as Row).slice();
    next[index] = input;
  }
  return next ?? stored;
}

/**
 * Clears the columns that `row` names, and removes the row when no other column holds a value. An auto-increment id
 * is such a value, except to a delete that names every other column.
 */
export function clear(roles: ColumnRoles, stored: Row, row: PartialRow, op: WriteOp): Row | null {
  const hasId = roles.autoIncrement >= 0;
  let survives = hasId && op === WriteOp.retractUpdate;
  for (const index of roles.values) survives ||= row[index] === undefined && (hasId || stored[index] !== null);
  if (!survives) return null;
  let next: MutableRow | undefined;
  for (const index of roles.values) {
    if (row[index] === undefined) continue;
    next ??= stored.slice();
    next[index] = null;
  }
  return next ?? stored;
}

export function rowEngine(roles: ColumnRoles): Engine {
  const { engine, sequenceDescending } = roles.spec;
  const sequence = roles.indexes(roles.spec.sequence);
  return {
    upsert: (stored, row) => {
      const loses = stored !== null && (engine === 'first_row' || isLate(sequence, sequenceDescending, stored, row));
      return loses ? stored : overwrite(roles, stored, row);
    },
    retract: (stored, row, op, whole) => {
      if (stored === null || isLate(sequence, sequenceDescending, stored, row)) return stored;
      return whole ? null : clear(roles, stored, row, op);
    },
  };
}

// The engines that take or leave a write as a whole: last row, with or without a sequence, and first row.
import { type PartialRow, type Row, WriteOp } from '@millrace/model';
import type { Draft, Layout } from '../column-roles.js';
import { type Engine, isLate } from './engine.js';

/** Sets the columns that `row` names. */
export function overwrite(layout: Layout, stored: Row | null, row: PartialRow): Row | null {
  let draft: Draft | undefined = stored === null ? layout.blank(row) : undefined;
  for (const index of layout.values) {
    const input = row[index];
    if (input === undefined) continue;
    draft ??= (stored as Row).slice();
    draft[index] = input;
  }
  return draft ?? stored;
}

/**
 * Clears the columns that `row` names, and removes the row when no other column holds a value. An auto-increment id
 * is such a value, except to a delete that names every other column.
 */
export function clear(layout: Layout, stored: Row, row: PartialRow, op: WriteOp): Row | null {
  const hasId = layout.autoIncrement >= 0;
  let survives = hasId && op === WriteOp.retractUpdate;
  for (const index of layout.values) survives ||= row[index] === undefined && (hasId || stored[index] !== null);
  if (!survives) return null;
  let draft: Draft | undefined;
  for (const index of layout.values) {
    if (row[index] === undefined) continue;
    draft ??= stored.slice();
    draft[index] = null;
  }
  return draft ?? stored;
}

export function rowEngine(layout: Layout): Engine {
  const { engine, sequenceDescending } = layout.spec;
  const sequence = layout.indexes(layout.spec.sequence);
  return {
    upsert: (stored, row) => {
      const loses = stored !== null && (engine === 'first_row' || isLate(sequence, sequenceDescending, stored, row));
      return loses ? stored : overwrite(layout, stored, row);
    },
    retract: (stored, row, op, whole) => {
      if (stored === null || isLate(sequence, sequenceDescending, stored, row)) return stored;
      return whole ? null : clear(layout, stored, row, op);
    },
  };
}

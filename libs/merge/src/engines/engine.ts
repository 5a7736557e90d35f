import { compareValues, type PartialRow, type Row, type WriteOp } from '@millrace/model';

/** The rules of one merge engine. Each returns `stored` itself when nothing happens, and changes no argument. */
export interface Engine {
  upsert(stored: Row | null, row: PartialRow): Row | null;
  /** `whole` is set when the row's own `rowkind.field` made it a retraction. */
  retract(stored: Row | null, row: PartialRow, op: WriteOp, whole: boolean): Row | null;
}

/**
 * Whether the sequence of `row` is older than the stored one. NULL is the oldest in both directions, and a column
 * that the write does not name ties.
 */
export function isLate(sequence: readonly number[], descending: boolean, stored: PartialRow, row: PartialRow): boolean {
  for (const index of sequence) {
    const input = row[index];
    if (input === undefined) continue;
    const held = stored[index] ?? null;
    const order = compareValues(input, held);
    if (order !== 0) return descending && input !== null && held !== null ? order > 0 : order < 0;
  }
  return false;
}

/** Whether any of the columns `indexes` is named and not NULL. */
export function holdsAny(indexes: readonly number[], row: PartialRow): boolean {
  for (const index of indexes) if (row[index] !== undefined && row[index] !== null) return true;
  return false;
}

import { type PartialRow, type Row, type TableDefinition, type Write, WriteOp } from '@millrace/model';
import { BitmapUnion } from './bitmaps/bitmap-union.js';
import { ColumnRoles, type MutableRow } from './column-roles.js';
import { engines } from './engines/index.js';
import { clear, overwrite } from './engines/row-engines.js';
import { checkOp } from './retraction.js';

/** Applies writes to the rows of one key table, under its current schema. Its functions need no `this`. */
export interface Merger {
  /**
   * Returns `stored` itself when nothing happens, null when the row is removed or stays absent, and otherwise a new
   * row. It changes neither argument, and any row that it has returned stays valid. The auto-increment column is
   * null in a new row. Throws a coded error when the write cannot be applied.
   */
  merge(stored: Row | null, write: Write): Row | null;
  /**
   * Computes the bitmap unions that `merge` put off; a row needs this before anything but `merge` and `weightOf`
   * reads it. Returns `row` itself when it has none, and never throws.
   */
  settle(row: Row): Row;
  /** Whether one commit's changes to a key may fold into one -U/+U pair. */
  readonly folds: boolean;
}

export function createMerger(table: TableDefinition): Merger {
  const roles = new ColumnRoles(table);
  const { engine: name, deletes, retractions } = roles.spec;
  const engine = engines[name](roles);

  function apply(stored: Row | null, row: PartialRow, sent: WriteOp): Row | null {
    const op = sent === WriteOp.upsert ? roles.upsertOp(row) : sent;
    if (op === WriteOp.upsert) return engine.upsert(stored, row);
    checkOp(table, op);
    if (op === WriteOp.retractUpdate || op === WriteOp.retractDelete) {
      return retractions === 'ignore' ? stored : engine.retract(stored, row, op, op !== sent);
    }
    if (stored === null) return null;
    if (op === WriteOp.assign) {
      roles.checkBitmaps(row);
      return overwrite(roles, stored, row);
    }
    if (deletes === 'ignore') return stored;
    return op === WriteOp.delete ? null : clear(roles, stored, row, op);
  }

  return {
    folds: name === 'aggregation',
    merge: (stored, { op, row }) => {
      const merged = apply(stored, row, op);
      if (merged === null || merged === stored) return merged;
      for (const index of roles.required) if (merged[index] === null) throw roles.nullFault(index);
      return merged;
    },
    settle: (row) => {
      let next: MutableRow | undefined;
      for (const { index } of roles.bitmaps) {
        const value: unknown = row[index];
        if (!(value instanceof BitmapUnion)) continue;
        next ??= row.slice();
        next[index] = value.settle();
      }
      return next ?? row;
    },
  };
}

import { isKeyTable, MillraceError, quoted, type TableDefinition, type Write, WriteOp } from '@millrace/model';
import { ColumnRoles } from './column-roles.js';
import { checkOp } from './retraction.js';

export function readOnly(name: string, kind: string): MillraceError {
  const message = `column ${quoted(name)} is ${kind} and cannot be written; leave it out`;
  return new MillraceError('READ_ONLY_COLUMN', message, { column: name });
}

/** Returns a function that makes every check of a write that needs no stored row. Its values must fit their types. */
export function createWriteChecker(table: TableDefinition): (write: Write) => void {
  const roles = new ColumnRoles(table);
  const isLog = !isKeyTable(table);
  // The other engines may pass over a NULL, which only the merged row shows.
  const storesNulls = roles.spec.engine === 'last_row' || roles.spec.engine === 'first_row';
  return ({ op: sent, row }) => {
    const op = sent === WriteOp.upsert ? roles.upsertOp(row) : sent;
    if (op !== WriteOp.upsert) checkOp(table, op);
    for (const index of roles.address) {
      const value = row[index];
      if (value !== undefined && value !== null) continue;
      const role = roles.keys.includes(index) ? 'primary' : 'partition';
      throw roles.fault('MISSING_KEY', index, `is in the ${role} key and is ${value === null ? 'null' : 'missing'}`);
    }
    if (op === WriteOp.delete) return;
    if (roles.autoIncrement >= 0 && row[roles.autoIncrement] !== undefined) {
      throw readOnly(roles.column(roles.autoIncrement).name, 'auto-increment');
    }
    if (op !== WriteOp.upsert && op !== WriteOp.assign) return;
    roles.checkBitmaps(row);
    if (!storesNulls && op === WriteOp.upsert) return;
    for (const index of roles.required) {
      if (row[index] === null || (isLog && row[index] === undefined)) throw roles.nullFault(index);
    }
  };
}

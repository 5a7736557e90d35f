// Which deletes and retractions a table refuses, and why.
import { isKeyTable, MillraceError, quoted, type TableDefinition, WriteOp } from '@millrace/model';
import { ColumnRoles } from './column-roles.js';
import { cannotRetract } from './engines/column-engine.js';
import { compileSections } from './engines/sections.js';

const appendOnly = 'a log table has no primary key and is append-only';
const disabled = "'table.delete.behavior' is 'disable'";

function whyRetractionsFail(table: TableDefinition): string | undefined {
  const { engine, deletes, retractions } = table.settings.merge;
  if (!isKeyTable(table)) return appendOnly;
  if (retractions !== 'disable') return undefined;
  if (deletes === 'disable') return disabled;
  const remedies = engine === 'partial_update' ? ", 'partial-update.remove-record-on-delete' or a sequence group" : '';
  return `the ${engine.replace('_', '-')} engine takes no retractions without 'ignore-delete'${remedies}`;
}

/** The error for a write of `op`, when the table takes no such writes at all. */
export function opRefusal(table: TableDefinition, op: WriteOp): MillraceError | undefined {
  const isLog = !isKeyTable(table);
  switch (op) {
    case WriteOp.upsert:
      return undefined;
    case WriteOp.assign:
      return isLog ? new MillraceError('UNSUPPORTED', `rows cannot be updated: ${appendOnly}`) : undefined;
    case WriteOp.delete:
    case WriteOp.clear:
      if (!isLog && table.settings.merge.deletes !== 'disable') return undefined;
      return new MillraceError('DELETE_DISABLED', `rows cannot be deleted: ${isLog ? appendOnly : disabled}`);
    case WriteOp.retractUpdate:
    case WriteOp.retractDelete: {
      const reason = whyRetractionsFail(table);
      if (reason === undefined) return undefined;
      const code = reason === disabled ? 'DELETE_DISABLED' : 'RETRACTION_REFUSED';
      return new MillraceError(code, `rows cannot be retracted: ${reason}`);
    }
  }
}

export function checkOp(table: TableDefinition, op: WriteOp): void {
  const refusal = opRefusal(table, op);
  if (refusal) throw refusal;
}

/**
 * Why retractions that name the columns `columns`, by index, could not be applied; undefined when they can be, or
 * when the table's options say to ignore them.
 */
export function retractionRefusal(table: TableDefinition, columns: readonly number[]): string | undefined {
  const reason = whyRetractionsFail(table);
  if (reason !== undefined || table.settings.merge.retractions === 'ignore') return reason;
  const roles = new ColumnRoles(table);
  const named = new Set(columns);
  const label = (index: number): string => `column ${quoted(roles.column(index).name)}`;
  if (roles.spec.engine === 'last_row') {
    const mayOutlive = roles.autoIncrement >= 0 || roles.values.some((index) => !named.has(index));
    const required = mayOutlive ? roles.required.find((index) => named.has(index)) : undefined;
    if (required === undefined) return undefined;
    return `${label(required)} is NOT NULL, so it cannot be cleared while other columns keep the row`;
  }
  const stuck = compileSections(roles)
    .filter((section) => !section.isGroup || section.sequence.some((index) => named.has(index)))
    .flatMap((section) => section.members)
    .find((member) => named.has(member.index) && !member.retract);
  return stuck && `${label(stuck.index)}: ${cannotRetract(roles, stuck.index)}`;
}

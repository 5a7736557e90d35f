import { isKeyTable, MillraceError, qualifiedName, WriteOp } from '@millrace/model';
import { type BoundChange, bindDelete, bindUpdate, type Delete, type StatementOf, type Update } from '@millrace/sql';
import { writeResult } from './batch-writes.js';
import { batchBindOptions, storedBindOptions } from './binding.js';
import { change, userTable } from './ddl.js';
import { overwriteWith } from './lake.js';
import { tellImports } from './row-loss.js';
import { type Handlers, ok, type StatementContext, type StatementResult } from './statement.js';
import { checkWritable } from './view-guards.js';

/** These run once, whatever the mode. */
export const rowChangeHandlers: Handlers<'update' | 'delete' | 'truncate'> = {
  update: (statement, context) => writeResult(bindChange(statement, context), WriteOp.assign, context),
  delete: async (statement, context) => {
    const bound = bindChange(statement, context);
    const result = await deleteRows(bound, context);
    // Options can keep partitions out of a DELETE's scan.
    const isWhole = !statement.where && bound.table.partitionKey.length === 0;
    if (isWhole && bound.table.settings.merge.deletes === 'allow') await tellImports(context, bound.table, 'emptied');
    return result;
  },
  truncate: async (statement, context) => {
    const table = userTable(context, statement.table);
    checkWritable(context, table);
    if (!table.lake) return truncate(bindTruncate(statement, context), context);
    await overwriteWith(
      context,
      table,
      table.partitionKey.map(() => null),
      async () => ok,
    );
    await tellImports(context, table, 'emptied');
    return ok;
  },
};

export function bindChange(statement: Update | Delete, context: StatementContext): BoundChange {
  const options = batchBindOptions(context);
  const bound = statement.kind === 'update' ? bindUpdate(statement, options) : bindDelete(statement, options);
  checkWritable(context, bound.table);
  return bound;
}

function deleteRows(bound: BoundChange, context: StatementContext): Promise<StatementResult> {
  if (bound.table.settings.merge.deletes === 'ignore') {
    context.notices.push(`table ${qualifiedName(bound.table)} ignores deletes, so its rows stay`);
  }
  return writeResult(bound, WriteOp.delete, context);
}

/** An emptied table takes any row again, as a new one does. */
async function truncate(bound: BoundChange, context: StatementContext): Promise<StatementResult> {
  const result = await deleteRows(bound, context);
  if (bound.table.settings.merge.deletes !== 'allow') return result;
  await context.tables.of(bound.table).writer.ref.forgetTombstones();
  // They would come back if tiering were turned on again.
  const { database, name, archived } = bound.table;
  if (archived?.length)
    await change(context, { kind: 'lake', table: { database, name }, step: { kind: 'drop-archived' } });
  await tellImports(context, bound.table, 'emptied');
  return result;
}

/** A DELETE of every row, even of partitions that the table's options keep out of its scans. */
function bindTruncate({ table: name }: StatementOf<'truncate'>, context: StatementContext): BoundChange {
  const table = userTable(context, name);
  if (!isKeyTable(table)) {
    const remedy = table.partitionKey.length > 0 ? 'drop its partitions' : 'drop it and create it again';
    const fault = `TRUNCATE needs a primary key, and ${qualifiedName(table)} is an append-only log table`;
    throw new MillraceError('SQL_INVALID', `${fault}; ${remedy}`);
  }
  const { catalog, database } = storedBindOptions(context, table.database);
  const whole = { ...catalog, table: () => ({ ...table, options: [] }) };
  return { ...bindDelete({ kind: 'delete', table: name, hints: [] }, { catalog: whole, database }), table };
}

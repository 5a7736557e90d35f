import { drainEvents, maintainTable } from '@millrace/cluster';
import { MillraceError, quoted } from '@millrace/model';
import { releaseOrphanedHistory, syncJobs } from '@millrace/operators';
import { lakeProcedures } from './lake-procedures.js';
import { Arguments, type Procedure } from './procedure.js';
import { scheduledView } from './scheduled-views.js';
import { type Handlers, ok, type StatementContext, type StatementResult } from './statement.js';
import { refreshView } from './view-refresh.js';

const procedures = new Map<string, Procedure>([
  ['sync', { parameters: [], run: sync }],
  ['maintain', { parameters: ['table'], run: maintain }],
  ['refresh', { parameters: ['table'], run: refresh }],
  ...Object.entries(lakeProcedures),
]);

export const procedureHandlers: Handlers<'call'> = {
  call: async (call, context) => {
    const { database, name } = call.procedure;
    const procedure = database?.toLowerCase() === 'sys' ? procedures.get(name.toLowerCase()) : undefined;
    if (!procedure) {
      const known = [...procedures.keys()].map((each) => `sys.${each}`).join(', ');
      throw new MillraceError('FUNCTION_NOT_FOUND', `there is no procedure ${quoted(name)}; there are ${known}`);
    }
    return (await procedure.run(new Arguments(call, procedure.parameters, context), context)) ?? ok;
  },
};

async function sync(_args: unknown, { cluster, signal }: StatementContext): Promise<undefined> {
  const stuck = await drainEvents(cluster, signal);
  // Even a sync that fails leaves every other table up to date. A job that fails with it most likely has the same cause.
  await syncJobs(cluster, signal).catch((error: unknown) => Promise.reject(stuck ?? error));
  if (stuck) throw stuck;
}

/** Applies TTLs and partition retention now, to one table or to all. */
async function maintain(args: Arguments, { cluster }: StatementContext): Promise<undefined> {
  const tables = args.text('table') === undefined ? cluster.catalog.tables() : [args.table()];
  for (const each of tables) {
    await maintainTable(cluster, each);
    await releaseOrphanedHistory(cluster, each);
  }
}

async function refresh(args: Arguments, context: StatementContext): Promise<StatementResult> {
  const view = scheduledView(context.cluster.catalog, args.table());
  if (view) return refreshView(view, context);
  throw args.fault('table', 'must be a materialized view with a FRESHNESS');
}

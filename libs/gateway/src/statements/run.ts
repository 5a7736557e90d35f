import { throwIfStopped } from '@millrace/async';
import { formatType, MillraceError, type Plain, type Row, type Value, valuePresenter } from '@millrace/model';
import { parseScript, type Statement } from '@millrace/sql';
import { cancelled } from '../cancellations.js';
import type { OpenTables } from '../open-tables.js';
import type { PagedReply } from '../pager.js';
import { ddlHandlers } from './ddl.js';
import { functionHandlers } from './functions.js';
import { insertHandlers } from './insert.js';
import { jobHandlers } from './jobs.js';
import { materializedViewHandlers } from './materialized-views.js';
import { procedureHandlers } from './procedures.js';
import { rowChangeHandlers } from './row-changes.js';
import { selectHandlers } from './select.js';
import { demandText, Session } from './session.js';
import { sessionHandlers } from './session-statements.js';
import { showHandlers } from './show.js';
import type { GatewayServices, Handlers, StatementContext, StatementResult } from './statement.js';
import { viewHandlers } from './views.js';

const handlers: Handlers<Statement['kind']> = {
  ...sessionHandlers,
  ...ddlHandlers,
  ...showHandlers,
  ...insertHandlers,
  ...procedureHandlers,
  ...selectHandlers,
  ...rowChangeHandlers,
  ...viewHandlers,
  ...functionHandlers,
  ...jobHandlers,
  ...materializedViewHandlers,
};

/** Notices beyond this many are counted instead of sent. */
const noticesMax = 100;

/** Runs a request's statements in order, and gives the result of the last. Those before a failure stay done. */
export async function runSql(
  services: GatewayServices,
  tables: OpenTables,
  request: Record<string, unknown>,
  abort: AbortController,
): Promise<PagedReply> {
  const statements = parseScript(demandText(request.sql, 'sql'));
  const last = statements.at(-1);
  if (!last) throw new MillraceError('SQL_SYNTAX', 'the request holds no statement');
  await services.cluster.confirmCatalog();
  const stopping = services.cluster.link.signal;
  const cancel = (): void => {
    stopping.removeEventListener('abort', cancel);
    abort.abort(stopping.aborted ? stopping.reason : cancelled());
  };
  const context = { ...services, tables, session: Session.of(request), notices: [], signal: abort.signal };
  stopping.addEventListener('abort', cancel);
  let current = last;
  try {
    for (current of statements.slice(0, -1)) await discard(await execute(current, context));
    current = last;
    return { ...replyOf(await execute(last, context), context), cancel };
  } catch (error) {
    cancel();
    const coded = MillraceError.from(error);
    if (coded.details.position || statements.length === 1) throw coded;
    throw coded.within(`the statement at line ${current.at.line}, column ${current.at.column}`, {
      position: current.at,
    });
  }
}

async function execute(statement: Statement, context: StatementContext): Promise<StatementResult> {
  throwIfStopped(context.signal);
  const handler = handlers[statement.kind] as (statement: Statement, context: StatementContext) => StatementResult;
  return handler(statement, context);
}

/** A query that is not the last statement still runs, for its errors and effects. One that never ends is stopped. */
async function discard({ pages, streaming }: StatementResult): Promise<void> {
  for await (const _page of pages) if (streaming) return;
}

function replyOf({ columns, pages, streaming }: StatementResult, { session, notices }: StatementContext): PagedReply {
  const presenters = columns.map(({ type }) => valuePresenter(type));
  const present = (row: Row): Plain => presenters.map((presentValue, index) => presentValue(row[index] as Value));
  const rows = async function* (): AsyncGenerator<Plain[]> {
    for await (const page of pages) yield page.map(present);
  };
  const head = (): Record<string, unknown> => ({
    columns: columns.map(({ name, type }) => ({ name, type: formatType(type) })),
    notices: notices.length === 0 ? undefined : bounded([...new Set(notices)]),
    session: session.save(),
    streaming: streaming || undefined,
  });
  return { head, rows: rows(), streaming: streaming ?? false };
}

function bounded(notices: readonly string[]): readonly string[] {
  return notices.length <= noticesMax
    ? notices
    : [...notices.slice(0, noticesMax), `and ${notices.length - noticesMax} more`];
}

// A materialized view with a FRESHNESS is a table, and a record in the catalog by which an actor overwrites it.
import { type CatalogObject, packVersioned, unpackVersioned } from '@millrace/bus';
import type { CatalogReplica } from '@millrace/cluster';
import { noLake } from '@millrace/lake';
import { lineageOf, MillraceError, qualifiedName, type TableName, WriteOp } from '@millrace/model';
import { bindInsert, bindView, parseQuery, type StatementOf } from '@millrace/sql';
import { writeResult } from './batch-writes.js';
import { storedBindOptions } from './binding.js';
import { change, ddlHandlers, dropTable } from './ddl.js';
import { overwriteWith } from './lake.js';
import { ok, type StatementContext, type StatementResult } from './statement.js';

const scheduleFormatVersion = 1;
/** On the first bucket of the view's table. */
const refreshMark = 'refreshed';

export interface ViewSchedule {
  readonly version: number;
  /** The CREATE statement. */
  readonly text: string;
  readonly queryText: string;
  /** Where the query's unqualified names are looked up. */
  readonly database: string;
  readonly freshnessMs: number;
  /** Of the view's table. */
  readonly lineage: string;
}

export type ScheduledView = CatalogObject<ViewSchedule>;

export function scheduledView(catalog: CatalogReplica, name: TableName): ScheduledView | undefined {
  const view = catalog.object<ViewSchedule>('refresh', name);
  if (!view || view.value.version === scheduleFormatVersion) return view;
  throw new MillraceError('UNKNOWN_FORMAT', `view ${qualifiedName(name)} has format version ${view.value.version}`);
}

/** Returns once the view has its first rows. */
export async function createScheduledView(
  statement: StatementOf<'create-materialized-view'>,
  freshnessMs: number,
  context: StatementContext,
): Promise<StatementResult> {
  const { cluster, session, notices } = context;
  const { text, queryText, primaryKey, partitionKey, options, comment } = statement;
  const name = session.resolve(statement.name);
  if (!cluster.lake) throw noLake();
  if (scheduledView(cluster.catalog, name)?.value.text === text) {
    notices.push(`view ${name.name} exists already, with this statement`);
    return ok;
  }
  const { database } = session;
  const { fields: columns } = bindView(statement, storedBindOptions(context, database)).plan;
  const spec = {
    columns,
    primaryKey,
    partitionKey,
    options: [
      ['table.datalake.enabled', 'true'] as const,
      ...options.filter(([option]) => option !== 'table.datalake.enabled'),
    ],
    ...(comment !== undefined && { comment }),
  };
  await ddlHandlers['create-table'](
    { ...statement, kind: 'create-table', spec, temporary: false, ifNotExists: false },
    context,
  );
  const value = {
    version: scheduleFormatVersion,
    text,
    queryText,
    database,
    freshnessMs,
    lineage: lineageOf(cluster.catalog.require(name)),
  };
  const object: ScheduledView = { kind: 'refresh', ...name, value, uses: [] };
  try {
    await refreshView(object, context);
    return await change(context, { kind: 'put-object', object, ifExists: 'replace' });
  } catch (error) {
    await dropTable(context, cluster.catalog.require(name)).catch(() => undefined);
    throw error;
  }
}

/** Replaces all of the view's rows by the query's present result. */
export async function refreshView(
  { database, name, value }: ScheduledView,
  context: StatementContext,
): Promise<StatementResult> {
  const { cluster } = context;
  const startedAt = Date.now();
  const query = parseQuery(value.queryText);
  const insert = {
    kind: 'insert',
    table: { database, name, at: query.at },
    overwrite: true,
    hints: [],
    partition: [],
    query,
  } as const;
  const bound = bindInsert(insert, { ...storedBindOptions(context, value.database), nowMs: cluster.clock.now() });
  const everything = bound.table.partitionKey.map(() => null);
  const result = await overwriteWith(context, bound.table, everything, (table) =>
    writeResult({ ...bound, table }, WriteOp.upsert, context),
  );
  await context.tables
    .of(bound.table)
    .ref.current()
    .ask(0, 'setMark', { name: refreshMark, value: packVersioned(scheduleFormatVersion, startedAt) });
  return result;
}

/** When the last refresh that succeeded began; 0 if that is not known. */
export async function refreshedAt(view: ScheduledView, { cluster, tables }: StatementContext): Promise<number> {
  const mark = await tables.of(cluster.catalog.require(view)).ref.current().ask(0, 'getMark', { name: refreshMark });
  return mark ? unpackVersioned(scheduleFormatVersion, mark.value, "a view's last refresh") : 0;
}

// A materialized view with a FRESHNESS is a table, and a record in the catalog by which an actor overwrites it.
import { isDeepStrictEqual } from 'node:util';
import { type CatalogObject, packVersioned, unpackVersioned } from '@millrace/bus';
import { type CatalogReplica, changeCatalog } from '@millrace/cluster';
import { noLake } from '@millrace/lake';
import {
  checkName,
  lineageOf,
  MillraceError,
  qualifiedName,
  quoted,
  type TableDescriptor,
  type TableName,
  WriteOp,
} from '@millrace/model';
import { awaitSwap, hiddenTable } from '@millrace/operators';
import type { OptionList } from '@millrace/schema';
import { bindInsert, bindView, parseQuery, type StatementOf } from '@millrace/sql';
import { writeResult } from './batch-writes.js';
import { storedBindOptions } from './binding.js';
import { lakeCommand, overwriteWith } from './lake.js';
import type { StatementContext, StatementResult } from './statement.js';
import { isSameStatement } from './statement-text.js';
import { checkPublishable, publish, withKeptOptions } from './view-replacement.js';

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
  /** When the query first ran. */
  readonly filledAt?: number;
  /** Of the view's table. */
  readonly lineage: string;
}

export type ScheduledView = CatalogObject<ViewSchedule>;

export function scheduledView(catalog: CatalogReplica, name: TableName): ScheduledView | undefined {
  const view = catalog.object<ViewSchedule>('refresh', name);
  if (!view || view.value.version === scheduleFormatVersion) return view;
  throw new MillraceError('UNKNOWN_FORMAT', `view ${qualifiedName(name)} has format version ${view.value.version}`);
}

/** Returns once the view has its first rows. Until then it does not exist, or is the one that it replaces. */
export async function createScheduledView(
  statement: StatementOf<'create-materialized-view'>,
  freshnessMs: number,
  context: StatementContext,
): Promise<void> {
  const { cluster, session, notices } = context;
  const { catalog } = cluster;
  const { text, queryText, primaryKey, partitionKey, comment } = statement;
  const name = session.resolve(statement.name);
  const { database } = session;
  if (!cluster.lake) throw noLake();
  const known = scheduledView(catalog, name)?.value;
  if (known?.database === database && isSameStatement(known.text, text)) {
    notices.push(`view ${name.name} exists already, with this statement`);
    return;
  }
  checkName('table', name.name);
  if ((catalog.peek(name) && !statement.orReplace) || catalog.object('view', name))
    throw new MillraceError('ALREADY_EXISTS', `table ${quoted(qualifiedName(name))} already exists`);
  const filledAt = Date.now();
  const bound = bindView(statement, { ...storedBindOptions(context, database), nowMs: cluster.clock.now() });
  const { fields: columns } = bound.plan;
  const options: OptionList = [
    ['table.datalake.enabled', 'true'],
    ...withKeptOptions(statement.options, catalog.peek(name)).filter(([option]) => option !== 'table.datalake.enabled'),
  ];
  const spec = { columns, primaryKey, partitionKey, options, ...(comment !== undefined && { comment }) };
  await checkPublishable(context, name, spec);
  const scheduleFor = (table: TableDescriptor): ScheduledView => {
    const schedule = { text, queryText, database, freshnessMs, filledAt, lineage: lineageOf(table) };
    return { kind: 'refresh', ...name, value: { version: scheduleFormatVersion, ...schedule }, uses: [] };
  };
  const staging = hiddenTable(name.database, cluster.peers.self, spec);
  try {
    await changeCatalog(cluster.link, staging.command);
    const table = catalog.require(staging.table);
    await writeResult({ ...bound, table, columns: [...columns.keys()], options: [] }, WriteOp.upsert, context, name);
    await publish(context, name, table, { scheduleFor });
  } catch (error) {
    const drop = { kind: 'drop-table', table: staging.command.table, ifExists: true } as const;
    await changeCatalog(cluster.link, drop).catch(() => undefined);
    throw error;
  }
  await lakeCommand(context, catalog.require(name), { kind: 'tier' }).catch((error: Error) => {
    notices.push(`the rows of ${name.name} are not in the lake yet: ${error.message}`);
  });
}

/** Replaces all of the view's rows by the query's present result. */
export async function refreshView(
  { database, name, value }: ScheduledView,
  context: StatementContext,
): Promise<StatementResult> {
  const { cluster, signal } = context;
  await awaitSwap(cluster.catalog, { ...cluster.link, signal }, { database, name });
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
  const result = await overwriteWith(context, bound.table, everything, (table) => {
    // A replacement that comes later than this drops the staging table.
    if (isDeepStrictEqual(scheduledView(cluster.catalog, bound.table)?.value, value))
      return writeResult({ ...bound, table }, WriteOp.upsert, context, bound.table);
    throw new MillraceError('VERSION_CONFLICT', `view ${qualifiedName(bound.table)} has just been replaced`);
  });
  await context.tables
    .of(bound.table)
    .ref.current()
    .ask(0, 'setMark', { name: refreshMark, value: packVersioned(scheduleFormatVersion, startedAt) });
  return result;
}

/** When the last refresh that succeeded began; 0 if that is not known. */
export async function refreshedAt(view: ScheduledView, { cluster, tables }: StatementContext): Promise<number> {
  const mark = await tables.of(cluster.catalog.require(view)).ref.current().ask(0, 'getMark', { name: refreshMark });
  const marked = mark ? unpackVersioned<number>(scheduleFormatVersion, mark.value, "a view's last refresh") : 0;
  return Math.max(marked, view.value.filledAt ?? 0);
}

// A materialized view with a FRESHNESS is a table, and a record in the catalog by which an actor overwrites it.
import { isDeepStrictEqual } from 'node:util';
import { type CatalogObject, packVersioned, unpackVersioned } from '@millrace/bus';
import { type CatalogReplica, changeCatalog } from '@millrace/cluster';
import { noLake } from '@millrace/lake';
import {
  type Column,
  checkName,
  currentSchema,
  hasCode,
  lineageOf,
  MillraceError,
  present,
  qualifiedName,
  quoted,
  type TableDescriptor,
  type TableName,
  WriteOp,
} from '@millrace/model';
import { awaitSwap, hiddenTable } from '@millrace/operators';
import { scansOf } from '@millrace/query';
import { defineTable, type OptionList } from '@millrace/schema';
import {
  type BindOptions,
  bindInsert,
  bindView,
  type Plan,
  parseQuery,
  parseScript,
  type StatementOf,
} from '@millrace/sql';
import { writeResult } from './batch-writes.js';
import { storedBindOptions } from './binding.js';
import { lakeCommand, overwriteWith } from './lake.js';
import type { StatementContext, StatementResult } from './statement.js';
import { isSameStatement } from './statement-text.js';
import { withKeptOptions } from './view-dependents.js';
import { checkPublishable, hasColumnsOf, nameTaken, publish } from './view-replacement.js';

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
  /** The id of the table's schema whose columns have the query's names. Without it, that is the first. */
  readonly schema?: number;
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
  const { text, queryText, primaryKey, partitionKey, comment, orReplace } = statement;
  const name = session.resolve(statement.name);
  const { database } = session;
  if (!cluster.lake) throw noLake();
  const isSame = (): boolean => {
    const known = scheduledView(catalog, name)?.value;
    return known?.database === database && isSameStatement(known.text, text);
  };
  const keep = (): void => void notices.push(`view ${name.name} exists already, with this statement`);
  if (isSame() && !orReplace) return keep();
  checkName('table', name.name);
  if ((catalog.peek(name) && !orReplace) || catalog.object('view', name)) throw nameTaken(name);
  const filledAt = Date.now();
  const bound = bindView(statement, { ...storedBindOptions(context, database), nowMs: cluster.clock.now() });
  const { fields: columns } = bound.plan;
  const options: OptionList = [
    ['table.datalake.enabled', 'true'],
    ...withKeptOptions(statement.options, catalog.peek(name)).filter(([option]) => option !== 'table.datalake.enabled'),
  ];
  const spec = { columns, primaryKey, partitionKey, options, ...(comment !== undefined && { comment }) };
  if (isSame() && hasColumnsOf(catalog.require(name), defineTable(spec).definition)) return keep();
  const staging = hiddenTable(name.database, cluster.peers.self, spec);
  await checkPublishable(context, name, spec, staging.table);
  const scheduleFor = (table: TableDescriptor): ScheduledView => {
    const schedule = {
      text,
      queryText,
      database,
      freshnessMs,
      filledAt,
      lineage: lineageOf(table),
      schema: currentSchema(table).id,
    };
    return { kind: 'refresh', ...name, value: { version: scheduleFormatVersion, ...schedule }, uses: [] };
  };
  try {
    await changeCatalog(cluster.link, staging.command);
    const table = catalog.require(staging.table);
    await writeResult({ ...bound, table, columns: [...columns.keys()], options: [] }, WriteOp.upsert, context, name);
    await publish(context, { name, staging: table, maintainer: { scheduleFor } }, orReplace);
  } catch (error) {
    const drop = { kind: 'drop-table', table: staging.command.table, ifExists: true } as const;
    await changeCatalog(cluster.link, drop).catch(() => undefined);
    // Another statement has taken the name meanwhile.
    if (hasCode(error, 'ALREADY_EXISTS') && !orReplace && (statement.ifNotExists || isSame())) return;
    throw error;
  }
  await lakeCommand(context, catalog.require(name), { kind: 'tier' }).catch((error: Error) => {
    notices.push(`the rows of ${name.name} are not in the lake yet: ${error.message}`);
  });
}

/** Replaces all of the view's rows by the query's present result. */
export async function refreshView(view: ScheduledView, context: StatementContext): Promise<StatementResult> {
  const { database, name, value } = view;
  const { cluster, signal } = context;
  await awaitSwap(cluster.catalog, { ...cluster.link, signal }, { database, name });
  const startedAt = Date.now();
  const query = parseQuery(value.queryText);
  const options = { ...storedBindOptions(context, value.database), nowMs: cluster.clock.now() };
  const insert = {
    kind: 'insert',
    table: { database, name, at: query.at },
    overwrite: true,
    hints: [],
    partition: [],
    columns: targetColumns(view, cluster.catalog.require(view), options),
    query,
  } as const;
  const bound = bindInsert(insert, options);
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

/** The view's column for each of its query's. Either may have been moved or renamed since. */
function targetColumns({ value }: ScheduledView, table: TableDescriptor, options: BindOptions): string[] {
  const statement = parseScript(value.text)[0] as StatementOf<'create-materialized-view'>;
  const { columns } = currentSchema(table);
  const named = present(
    table.schemas.find(({ id }) => id === (value.schema ?? id)),
    'the schema of a view',
  ).columns;
  const mismatch = (fault: string): MillraceError =>
    new MillraceError(
      'SQL_INVALID',
      `the query of view ${qualifiedName(table)} ${fault}; use CREATE OR REPLACE MATERIALIZED VIEW`,
    );
  const { plan } = bindView(statement, options);
  const columnFor = (name: string): Column | undefined => {
    const id = named.find((column) => column.name === name)?.id;
    return columns.find((column) => column.id === id) ?? columns.find((column) => column.name === name);
  };
  const targets = plan.fields.map(({ name }) => {
    const target = [name, ...formerNames(plan, name)].map(columnFor).find((column) => column !== undefined);
    if (target) return target.name;
    throw mismatch(`now gives a column ${quoted(name)}, which the view lacks`);
  });
  const unfilled = columns.find(({ name }) => !targets.includes(name));
  if (unfilled) throw mismatch(`gives nothing for the column ${quoted(unfilled.name)}`);
  return targets;
}

/** What the columns of this name in a plan's tables were called before. */
function formerNames(plan: Plan, name: string): string[] {
  return scansOf(plan).flatMap(({ table }) => {
    const id = currentSchema(table).columns.find((column) => column.name === name)?.id;
    return table.schemas.flatMap(({ columns }) => columns.find((column) => column.id === id)?.name ?? []);
  });
}

/** When the last refresh that succeeded began; 0 if that is not known. */
export async function refreshedAt(view: ScheduledView, { cluster, tables }: StatementContext): Promise<number> {
  const mark = await tables.of(cluster.catalog.require(view)).ref.current().ask(0, 'getMark', { name: refreshMark });
  const marked = mark ? unpackVersioned<number>(scheduleFormatVersion, mark.value, "a view's last refresh") : 0;
  return Math.max(marked, view.value.filledAt ?? 0);
}

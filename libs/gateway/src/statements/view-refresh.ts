// One refresh of a materialized view that has a FRESHNESS.
import { isDeepStrictEqual } from 'node:util';
import { packVersioned, unpackVersioned } from '@millrace/bus';
import {
  type Column,
  currentSchema,
  MillraceError,
  present,
  qualifiedName,
  quoted,
  type TableDescriptor,
  WriteOp,
} from '@millrace/model';
import { awaitSwap } from '@millrace/operators';
import {
  type BindOptions,
  bindInsert,
  bindView,
  type Plan,
  parseQuery,
  parseScript,
  type StatementOf,
  scansOf,
} from '@millrace/sql';
import { writeResult } from './batch-writes.js';
import { storedBindOptions } from './binding.js';
import { overwriteWith } from './lake.js';
import { type ScheduledView, scheduledView, scheduleFormatVersion } from './scheduled-views.js';
import type { StatementContext, StatementResult } from './statement.js';

/** On the first bucket of the view's table. */
const refreshMark = 'refreshed';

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

// A materialized view is a table, and a job of the same name that fills it.

import { hiddenKeyColumn, MillraceError, qualifiedName, quoted, type TableName } from '@millrace/model';
import {
  type Job,
  type JobOrigin,
  jobNamed,
  jobsOf,
  type PlannedTable,
  planView,
  removeJob,
} from '@millrace/operators';
import { bindView, type StatementOf } from '@millrace/sql';
import { noted } from './batch-queries.js';
import { change, dropTable } from './ddl.js';
import { isStarted, startOnce, withOrigin } from './job-starts.js';
import { createScheduledView, scheduledView } from './scheduled-views.js';
import { type Handlers, ok, type StatementContext } from './statement.js';

export const materializedViewHandlers: Handlers<'create-materialized-view' | 'drop-materialized-view'> = {
  'create-materialized-view': async (statement, context) => {
    const { cluster, session, notices } = context;
    const table = session.resolve(statement.name);
    if ((statement.ifNotExists && cluster.catalog.peek(table)) || isStarted(table, statement.text, context)) return ok;
    if (statement.freshnessMs !== undefined) return createScheduledView(statement, statement.freshnessMs, context);
    const [{ spec, planFor }, origin] = plannedView(statement, context);
    if (spec.primaryKey.includes(hiddenKeyColumn)) {
      notices.push(
        `view ${table.name} is keyed by a hidden column, since its own key may be NULL or repeat; to look rows up, declare a PRIMARY KEY`,
      );
    }
    await change(context, { kind: 'create-table', table, spec, ifNotExists: false });
    try {
      await startOnce(table, { ...origin, isView: true }, planFor(await cluster.catalog.load(table)), context);
    } catch (error) {
      await change(context, { kind: 'drop-table', table, ifExists: true }).catch(() => undefined);
      throw error;
    }
    return ok;
  },
  'drop-materialized-view': async ({ name, ifExists }, context) => {
    const { cluster, session } = context;
    const table = session.resolve(name);
    if (ifExists && !cluster.catalog.peek(table)) return ok;
    if (scheduledView(cluster.catalog, table)) return dropTable(context, cluster.catalog.require(table));
    const job = viewJob(context, table);
    const { id, generations = [{ id }] } = cluster.catalog.require(table);
    const isView = (tableId: string): boolean => generations.some((generation) => generation.id === tableId);
    const user = jobsOf(cluster.catalog).find(
      (other) => other !== job && other.uses.some(({ tableId }) => isView(tableId)),
    );
    if (user)
      throw new MillraceError(
        'IN_USE',
        `view ${qualifiedName(table)} is used by job ${qualifiedName(user)}; stop that first`,
      );
    await removeJob(cluster, job);
    return dropTable(context, cluster.catalog.require(table));
  },
};

export function plannedView(
  statement: StatementOf<'create-materialized-view'>,
  context: StatementContext,
): [PlannedTable, JobOrigin] {
  const { text, primaryKey, partitionKey, options, comment } = statement;
  const [bound, origin] = withOrigin(text, context, (options) => bindView(statement, options));
  return [
    planView(noted(bound, context), { primaryKey, partitionKey, options, ...(comment !== undefined && { comment }) }),
    origin,
  ];
}

export function materializedViewText(context: StatementContext, name: TableName): string {
  return (scheduledView(context.cluster.catalog, name)?.value ?? viewJob(context, name).value.origin).text;
}

function viewJob({ cluster }: StatementContext, name: TableName): Job {
  const job = jobNamed(cluster.catalog, name);
  if (job?.value.origin.isView) return job;
  const fault = cluster.catalog.peek(name) ? 'is a table, not a materialized view' : 'does not exist';
  throw new MillraceError('TABLE_NOT_FOUND', `${quoted(qualifiedName(name))} ${fault}`);
}

export function materializedViewNames({ cluster }: StatementContext, database: string): string[] {
  return [...jobsOf(cluster.catalog).filter((job) => job.value.origin.isView), ...cluster.catalog.objects('refresh')]
    .filter((view) => view.database === database)
    .map(({ name }) => name);
}

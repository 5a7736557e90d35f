// A materialized view is a table, and a job of the same name that fills it.

import { randomBytes } from 'node:crypto';
import { maintainerOf, newTable } from '@millrace/cluster';
import {
  generationOf,
  hiddenKeyColumn,
  lineageOf,
  MillraceError,
  present,
  qualifiedName,
  quoted,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';
import {
  checkNoCycle,
  drainJob,
  hiddenTable,
  type Job,
  type JobOrigin,
  jobNamed,
  jobsOf,
  latestOf,
  type PlannedTable,
  planView,
  removeJobs,
  sourcesOf,
  startJobs,
  swapOf,
  withSink,
} from '@millrace/operators';
import { defineTable } from '@millrace/schema';
import { bindView, type StatementOf } from '@millrace/sql';
import { noted } from './batch-queries.js';
import { checkDefinition } from './ddl.js';
import { asJobName, checkLookups, differenceFrom, isStarted, startOnce, withOrigin } from './job-starts.js';
import { purgeLake } from './lake.js';
import { createScheduledView, scheduledView } from './scheduled-views.js';
import { type Handlers, ok, type StatementContext } from './statement.js';
import { checkPublishable, hasColumnsOf, publish, withKeptOptions } from './view-replacement.js';

type CreateView = StatementOf<'create-materialized-view'>;

export const materializedViewHandlers: Handlers<'create-materialized-view' | 'drop-materialized-view'> = {
  'create-materialized-view': async (statement, context) => {
    const { cluster, session, notices } = context;
    const name = session.resolve(statement.name);
    const old = cluster.catalog.peek(name);
    if (old && statement.ifNotExists) {
      if (!maintainerOf(cluster.catalog, name)) notices.push(`${name.name} is a table that no query keeps up to date`);
      return ok;
    }
    const replaced = statement.orReplace ? old : undefined;
    if (!replaced && isStarted(name, statement.text, context)) return ok;
    if (statement.freshnessMs !== undefined) await createScheduledView(statement, statement.freshnessMs, context);
    else await (replaced ? replaceView(statement, replaced, context) : createView(statement, name, context));
    return ok;
  },
  'drop-materialized-view': async ({ name: written, ifExists }, context) => {
    const { cluster, session } = context;
    const name = session.resolve(written);
    if (ifExists && !cluster.catalog.peek(name)) return ok;
    const jobs = scheduledView(cluster.catalog, name) ? [] : [viewJob(context, name)];
    const table = cluster.catalog.require(name);
    const user = jobsOf(cluster.catalog).find(
      (other) => !jobs.includes(other) && other.uses.some(({ tableId }) => generationOf(table, tableId)),
    );
    if (user)
      throw new MillraceError(
        'IN_USE',
        `view ${qualifiedName(table)} is used by job ${qualifiedName(user)}; stop that first`,
      );
    const staging = swapOf(cluster.catalog, name)?.value.staging;
    await removeJobs(
      cluster,
      jobs,
      { kind: 'drop-object', object: { kind: 'swap', ...name }, ifExists: true },
      ...(staging ? [{ kind: 'drop-table', table: staging, ifExists: true } as const] : []),
      { kind: 'drop-table', table: name, lineage: lineageOf(table), ifExists: true },
    );
    await purgeLake(context, [table]);
    return ok;
  },
};

async function createView(statement: CreateView, name: TableName, context: StatementContext): Promise<void> {
  const [{ spec, planFor }, origin] = plannedView(statement, context);
  const sink = newTable(name, spec);
  const plan = planFor(sink.table);
  await checkDefinition(context, name, sink.table);
  await startOnce([{ name, origin: { ...origin, isView: true }, plan, sink }], context);
}

/** A second job backfills a staging table while the old one runs on. It ends with this process, unless it is published. */
async function replaceView(statement: CreateView, old: TableDescriptor, context: StatementContext): Promise<void> {
  const { cluster, signal, notices } = context;
  const name = { database: old.database, name: old.name };
  const options = withKeptOptions(statement.options, old);
  const [{ spec, planFor }, origin] = plannedView({ ...statement, options }, context);
  const running = jobNamed(cluster.catalog, name);
  const isSame = running && differenceFrom(running, statement.text, context) === undefined;
  if (isSame && hasColumnsOf(old, defineTable(spec).definition)) {
    notices.push(`view ${name.name} already has this query`);
    return;
  }
  const sink = hiddenTable(name.database, name.name, spec);
  const plan = planFor(sink.table);
  if (sourcesOf(plan).some(({ table }) => generationOf(old, table.id)))
    throw new MillraceError('SQL_INVALID', `view ${qualifiedName(name)} cannot read itself`);
  const checkCycles = (): void =>
    checkNoCycle(
      [withSink(plan, { ...sink.table, ...name })],
      jobsOf(cluster.catalog).filter((job) => job !== maintainerOf(cluster.catalog, name)),
    );
  checkCycles();
  await checkPublishable(context, name, spec);
  const request = {
    name: { ...name, name: `${asJobName(name.name)}-next-${randomBytes(4).toString('hex')}` },
    origin: { ...origin, reader: cluster.peers.self, replaces: name.name },
    plan,
    sink,
  };
  const job = present((await startJobs(cluster, [request], signal)).jobs[0], 'the job of a view');
  try {
    // The second time takes what came in during the backfill, so that the view does not go far back in time.
    for (let round = 0; round < 2; round++) await drainJob(cluster, job, signal);
    if (latestOf(cluster.catalog, job)?.value.isPaused !== false) {
      const why = `job ${qualifiedName(job)} was stopped or paused`;
      throw new MillraceError('JOB_NOT_FOUND', `view ${qualifiedName(name)} stays as it was: ${why}`);
    }
    checkCycles();
    await publish(context, name, sink.table, { job }, true);
  } catch (error) {
    if (latestOf(cluster.catalog, job)) await removeJobs(cluster, [job]).catch(() => undefined);
    throw error;
  }
}

export function plannedView(statement: CreateView, context: StatementContext): [PlannedTable, JobOrigin] {
  const { name, text, primaryKey, partitionKey, options, comment } = statement;
  const [bound, origin] = withOrigin(text, context, (options) => bindView(statement, options));
  const declared = { primaryKey, partitionKey, options, ...(comment !== undefined && { comment }) };
  const planned = planView(noted(bound, context), declared);
  checkLookups(planned, context);
  if (planned.spec.primaryKey.includes(hiddenKeyColumn)) {
    context.notices.push(
      `view ${name.name} is keyed by a hidden column, since its own key may be NULL or repeat; to look rows up, declare a PRIMARY KEY`,
    );
  }
  return [planned, origin];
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

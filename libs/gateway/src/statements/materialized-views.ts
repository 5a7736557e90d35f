// A materialized view is a table, and a job of the same name that fills it.

import { maintainerOf, newTable } from '@millrace/cluster';
import {
  generationOf,
  lineageOf,
  MillraceError,
  qualifiedName,
  quoted,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';
import {
  checkNoCycle,
  type Job,
  jobNamed,
  jobsOf,
  removeJobs,
  sourcesOf,
  swapOf,
  usersOf,
  withSink,
} from '@millrace/operators';
import { checkDefinition } from './ddl.js';
import { differenceFrom, isStarted, startOnce } from './job-starts.js';
import { purgeLake } from './lake.js';
import { createScheduledView, scheduledView } from './scheduled-views.js';
import { type Handlers, ok, type StatementContext } from './statement.js';
import { withKeptOptions } from './view-dependents.js';
import { checkPublishable, hasColumnsOf, publish } from './view-replacement.js';
import { type CreateView, plannedView, stagedView, withBackfill } from './view-staging.js';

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
    const [user] = usersOf(cluster.catalog, table);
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

/** A second job backfills a staging table while the old one runs on. */
async function replaceView(statement: CreateView, old: TableDescriptor, context: StatementContext): Promise<void> {
  const { cluster, notices } = context;
  const name = { database: old.database, name: old.name };
  const staged = stagedView({ ...statement, options: withKeptOptions(statement.options, old) }, old, context);
  const { plan, sink, spec } = staged;
  const running = jobNamed(cluster.catalog, name);
  if (running && differenceFrom(running, statement.text, context) === undefined && hasColumnsOf(old, sink.table)) {
    notices.push(`view ${name.name} already has this query`);
    return;
  }
  if (sourcesOf(plan).some(({ table }) => generationOf(old, table.id)))
    throw new MillraceError('SQL_INVALID', `view ${qualifiedName(name)} cannot read itself`);
  const checkCycles = (): void =>
    checkNoCycle(
      [withSink(plan, { ...sink.table, ...name })],
      jobsOf(cluster.catalog).filter((job) => job !== maintainerOf(cluster.catalog, name)),
    );
  checkCycles();
  await checkPublishable(context, name, spec, sink.table);
  await withBackfill(staged, context, (job) => {
    checkCycles();
    return publish(context, { name, staging: sink.table, maintainer: { job } }, true);
  });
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

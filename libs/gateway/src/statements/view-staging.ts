// A materialized view's job, as it fills a hidden table that is to take the view's place.
import { randomBytes } from 'node:crypto';
import type { NewTable } from '@millrace/cluster';
import { hiddenKeyColumn, MillraceError, present, qualifiedName, type TableDescriptor } from '@millrace/model';
import {
  drainJob,
  hiddenTable,
  type Job,
  type JobOrigin,
  type JobRequest,
  latestOf,
  type PlannedTable,
  planView,
  removeJobs,
  startJobs,
} from '@millrace/operators';
import type { TableSpec } from '@millrace/schema';
import { bindView, type StatementOf } from '@millrace/sql';
import { noted } from './batch-queries.js';
import { asJobName, checkLookups, withOrigin } from './job-starts.js';
import type { StatementContext } from './statement.js';

export type CreateView = StatementOf<'create-materialized-view'>;

/** What will replace `view`. Its job ends with this process, unless it is published. */
export interface StagedView extends JobRequest {
  readonly view: TableDescriptor;
  readonly spec: TableSpec;
  readonly sink: NewTable;
}

export function plannedView(statement: CreateView, context: StatementContext): [PlannedTable, JobOrigin] {
  const { name, text, primaryKey, partitionKey, options, comment } = statement;
  const [bound, origin] = withOrigin(text, context, (options) => bindView(statement, options));
  const declared = { primaryKey, partitionKey, options, ...(comment !== undefined && { comment }) };
  const planned = planView(noted(bound, context), declared, origin.settings);
  context.notices.push(...planned.notices);
  checkLookups(planned, context);
  if (planned.spec.primaryKey.includes(hiddenKeyColumn)) {
    context.notices.push(
      `view ${name.name} is keyed by a hidden column, since its own key may be NULL or repeat; to look rows up, declare a PRIMARY KEY`,
    );
  }
  return [planned, origin];
}

export function stagedView(statement: CreateView, view: TableDescriptor, context: StatementContext): StagedView {
  const [{ spec, planFor }, origin] = plannedView(statement, context);
  const sink = hiddenTable(view.database, view.name, spec);
  return {
    name: { database: view.database, name: `${asJobName(view.name)}-next-${randomBytes(4).toString('hex')}` },
    origin: { ...origin, reader: context.cluster.peers.self, replaces: view.name },
    plan: planFor(sink.table),
    view,
    spec,
    sink,
  };
}

/** Calls `use` with the view's job once that has caught up. If anything fails, the job and its table go. */
export async function withBackfill(
  staged: StagedView,
  { cluster, signal }: StatementContext,
  use: (job: Job) => Promise<void>,
): Promise<void> {
  const job = present((await startJobs(cluster, [staged], signal)).jobs[0], 'the job of a view');
  try {
    // The second time takes what came in during the backfill, so that the view does not go far back in time.
    for (let round = 0; round < 2; round++) await drainJob(cluster, job, signal);
    if (latestOf(cluster.catalog, job)?.value.isPaused !== false) {
      const why = `job ${qualifiedName(job)} was stopped or paused`;
      throw new MillraceError('JOB_NOT_FOUND', `view ${qualifiedName(staged.view)} stays as it was: ${why}`);
    }
    await use(job);
  } catch (error) {
    if (latestOf(cluster.catalog, job)) await removeJobs(cluster, [job]).catch(() => undefined);
    throw error;
  }
}

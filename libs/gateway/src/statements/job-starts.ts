// INSERT ... SELECT as a job. A statement that has started a job before starts no second one, so a script can be run again.
import { createHash } from 'node:crypto';
import { hasCode, limits, MillraceError, qualifiedName, quoted, type TableName } from '@millrace/model';
import {
  checkNoCycle,
  type Job,
  type JobOrigin,
  type JobPlan,
  type JobRequest,
  jobNamed,
  jobsOf,
  lookupsOf,
  planInsert,
  removeJobs,
  startJobs,
} from '@millrace/operators';
import { type BindOptions, bindInsert, type Insert, type Source } from '@millrace/sql';
import { noted } from './batch-queries.js';
import { bindOptions } from './binding.js';
import { definitionOf } from './definitions.js';
import { hasRows } from './has-rows.js';
import { differingSetting, jobSettingsOf } from './job-settings.js';
import { jobNameSetting, keyTrustSetting } from './session-statements.js';
import { listResult, type StatementContext, type StatementResult } from './statement.js';
import { isSameStatement, normalized } from './statement-text.js';
import { checkWritable } from './view-guards.js';

/** Leaves room for a suffix. */
const stemLengthMax = limits.nameLengthMax - 16;

/** A job's name is a token of subjects. */
export function asJobName(text: string): string {
  return text.replace(/[^\w-]+/g, '-').slice(0, stemLengthMax);
}

/** Starts a job for each INSERT, or none if one of them cannot run. */
export async function startInserts(
  inserts: readonly (Insert & Source)[],
  isSet: boolean,
  context: StatementContext,
): Promise<StatementResult> {
  const { cluster } = context;
  const given = context.session.settings.get(jobNameSetting);
  const set = isSet && given ? asJobName(given) : undefined;
  const names = inserts.map(({ table, text }, index): TableName => {
    const digest = createHash('sha256')
      .update(`${context.session.database} ${normalized(text)}`)
      .digest('hex');
    const name = set
      ? `${set}-${index + 1}`
      : given
        ? asJobName(given)
        : `${asJobName(table.name)}-${digest.slice(0, 8)}`;
    return { database: context.session.resolve(table).database, name };
  });
  const stopping = names
    .flatMap((name) => jobNamed(cluster.catalog, name) ?? [])
    .filter(({ value }) => value.isStopping);
  await removeJobs(cluster, stopping);
  const fresh = inserts.flatMap((insert, index): JobRequest[] => {
    const name = names[index] as TableName;
    if (isStarted(name, insert.text, context)) return [];
    const { plan, origin } = plannedInsert(insert, context);
    return [{ name, plan, origin: { ...origin, set } }];
  });
  checkNoCycle(
    fresh.map(({ plan }) => plan),
    jobsOf(cluster.catalog),
  );
  const sinks = new Map(fresh.map(({ plan: { sink } }) => [sink.table.id, cluster.catalog.require(sink.table)]));
  for (const sink of sinks.values()) {
    if (!(await hasRows(context, sink))) continue;
    const remedy = "CREATE OR REPLACE MATERIALIZED VIEW is the way to change a job's query";
    context.notices.push(
      `table ${qualifiedName(sink)} already has rows, which the job will add to or overwrite and never remove; ${remedy}`,
    );
  }
  await startOnce(fresh, context);
  return listResult(
    'job',
    names.map(({ name }) => name),
  );
}

export function plannedInsert(
  insert: Insert & Source,
  context: StatementContext,
): { plan: JobPlan; origin: JobOrigin } {
  const [bound, origin] = withOrigin(insert.text, context, (options) => bindInsert(insert, options));
  checkWritable(context, bound.table);
  noted(bound, context);
  const trustsKey = context.session.settings.get(keyTrustSetting)?.toUpperCase() === 'NONE';
  const { plan, notices } = planInsert(bound, { ...origin.settings, trustsKey });
  checkLookups(plan, context);
  context.notices.push(...notices);
  return { plan, origin };
}

/** A lookup that inserts the keys which it misses writes to its table. */
export function checkLookups({ stages }: Pick<JobPlan, 'stages'>, context: StatementContext): void {
  for (const { table, options } of stages.flatMap(lookupsOf))
    if (options.insertIfNotExists) checkWritable(context, table);
}

/** Binds a statement, and notes the views that it names. */
export function withOrigin<T>(
  text: string,
  context: StatementContext,
  bind: (options: BindOptions) => T,
): [T, JobOrigin] {
  const { catalog, database } = bindOptions(context);
  const views = new Map<string, [TableName, string]>();
  const view: NonNullable<typeof catalog.view> = (within, name) => {
    const found = catalog.view?.(within, name);
    if (found) views.set(`${within}.${name}`, [{ database: within, name }, found.queryText]);
    return found;
  };
  const bound = bind({ catalog: { ...catalog, view }, database });
  return [bound, { text, database, views: [...views.values()], settings: jobSettingsOf(context.session) }];
}

/** Starts all of the jobs or none. It is no error if the same statement has just started them elsewhere. */
export async function startOnce(requests: readonly JobRequest[], context: StatementContext): Promise<void> {
  try {
    context.notices.push(...(await startJobs(context.cluster, requests, context.signal)).notices);
  } catch (error) {
    if (
      !hasCode(error, 'ALREADY_EXISTS') ||
      !requests.every(({ name, origin }) => isStarted(name, origin.text, context))
    )
      throw error;
  }
}

/** Whether this statement has started the job of that name. Throws if another has. */
export function isStarted(name: TableName, text: string, context: StatementContext): boolean {
  const job = jobNamed(context.cluster.catalog, name);
  if (!job) return false;
  const { origin, isPaused } = job.value;
  const difference = differenceFrom(job, text, context);
  if (difference === undefined) {
    context.notices.push(`job ${name.name} already runs this statement${isPaused ? ', and stays paused' : ''}`);
    return true;
  }
  const remedy = origin.isView
    ? 'Use CREATE OR REPLACE MATERIALIZED VIEW'
    : `To replace it, run STOP JOB ${quoted(name.name)} first. To keep both, SET '${jobNameSetting}' to another name`;
  throw new MillraceError('ALREADY_EXISTS', `job ${qualifiedName(name)} runs ${difference}. ${remedy}`);
}

/** What a job runs, if that is not this statement over the views as they are now. */
export function differenceFrom(
  { value: { origin } }: Job,
  text: string,
  context: StatementContext,
): string | undefined {
  if (origin.database !== context.session.database || !isSameStatement(origin.text, text)) return 'another statement';
  const setting = differingSetting(origin.settings, jobSettingsOf(context.session));
  if (setting) return `this statement with another ${quoted(setting)}`;
  const changed = origin.views.find(
    ([view, old]) => !isSameStatement(definitionOf(context, 'view', view)?.queryText ?? old, old),
  );
  return changed && `an earlier version of view ${qualifiedName(changed[0])}`;
}

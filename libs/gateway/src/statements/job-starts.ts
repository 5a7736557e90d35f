// INSERT ... SELECT as a job. A statement that has started a job before starts no second one, so a script can be run again.
import { createHash } from 'node:crypto';
import { hasCode, limits, MillraceError, qualifiedName, quoted, type TableName } from '@millrace/model';
import {
  checkNoCycle,
  type Job,
  type JobOrigin,
  type JobPlan,
  jobNamed,
  jobsOf,
  planInsert,
  removeJob,
  startJob,
} from '@millrace/operators';
import { type BindOptions, bindInsert, type Insert, type Source } from '@millrace/sql';
import { noted } from './batch-queries.js';
import { bindOptions } from './binding.js';
import { definitionOf } from './definitions.js';
import { jobNameSetting, keyTrustSetting } from './session-statements.js';
import { type StatementContext, type StatementResult, textResult } from './statement.js';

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
  const fresh = inserts.flatMap((insert, index) => {
    const name = names[index] as TableName;
    return isStarted(name, insert.text, context) ? [] : [{ name, ...plannedInsert(insert, context) }];
  });
  checkNoCycle(
    fresh.map(({ plan }) => plan),
    jobsOf(context.cluster.catalog),
  );
  const started: Job[] = [];
  try {
    for (const { name, plan, origin } of fresh)
      started.push(...(await startOnce(name, { ...origin, set }, plan, context)));
  } catch (error) {
    for (const job of started) await removeJob(context.cluster, job).catch(() => undefined);
    throw error;
  }
  return textResult(
    ['job'],
    names.map(({ name }) => [name]),
  );
}

export function plannedInsert(
  insert: Insert & Source,
  context: StatementContext,
): { plan: JobPlan; origin: JobOrigin } {
  const [bound, origin] = withOrigin(insert.text, context, (options) => bindInsert(insert, options));
  noted(bound, context);
  const trustsKey = context.session.settings.get(keyTrustSetting)?.toUpperCase() === 'NONE';
  const { plan, notices } = planInsert(bound, { trustsKey });
  context.notices.push(...notices);
  return { plan, origin };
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
  return [bound, { text, database, views: [...views.values()] }];
}

/** Gives nothing when the same statement has just started the job elsewhere. */
export async function startOnce(
  name: TableName,
  origin: JobOrigin,
  plan: JobPlan,
  context: StatementContext,
): Promise<Job[]> {
  const { cluster, signal } = context;
  try {
    return [await startJob(cluster, name, origin, plan, signal)];
  } catch (error) {
    if (hasCode(error, 'ALREADY_EXISTS') && isStarted(name, origin.text, context)) return [];
    throw error;
  }
}

/** Whether this statement has started the job of that name. Throws if another has. */
export function isStarted(name: TableName, text: string, context: StatementContext): boolean {
  const job = jobNamed(context.cluster.catalog, name);
  if (!job) return false;
  const { origin, isPaused } = job.value;
  const isSame = origin.database === context.session.database && normalized(origin.text) === normalized(text);
  const changed = origin.views.find(
    ([view, old]) => normalized(definitionOf(context, 'view', view)?.queryText ?? old) !== normalized(old),
  );
  if (isSame && !changed) {
    context.notices.push(`job ${name.name} already runs this statement${isPaused ? ', and stays paused' : ''}`);
    return true;
  }
  const what = isSame && changed ? `an earlier version of view ${qualifiedName(changed[0])}` : 'another statement';
  const remedy = origin.isView
    ? `DROP MATERIALIZED VIEW ${name.name} first`
    : `To replace it, run STOP JOB ${quoted(name.name)} first. To keep both, SET '${jobNameSetting}' to another name`;
  throw new MillraceError('ALREADY_EXISTS', `job ${qualifiedName(name)} runs ${what}. ${remedy}`);
}

/** The same for statements that differ only in their comments and the amount of space between their words. */
function normalized(text: string): string {
  const pattern = /('[^']*'|"[^"]*"|`[^`]*`|\/\*\+[\s\S]*?\*\/)|(?:\s|--[^\n]*|\/\*(?!\+)[\s\S]*?\*\/)+/g;
  return text.replace(pattern, (_, kept: string | undefined) => kept ?? ' ').trim();
}

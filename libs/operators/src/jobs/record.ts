// What the catalog holds of a job.
import type { CatalogObject, TableUse } from '@millrace/bus';
import type { CatalogReplica } from '@millrace/cluster';
import { type Column, MillraceError, qualifiedName, type TableName } from '@millrace/model';
import { type Expr, someExpr } from '@millrace/sql';
import { exprsOfStage, type JobPlan, lookupsOf, readsOf, type Stage, type TableId } from '../job-plan.js';
import type { JobSettings } from '../plan/settings.js';

/** A plan that uses nothing of version 2 is stored at version 1, which every release runs. */
export function recordVersionOf({ stages, sink }: JobPlan): 1 | 2 {
  const isNew = (expr: Expr): boolean => expr.kind === 'call' && /^(\w+_ENDS|CURRENT_WATERMARK)$/.test(expr.name);
  const isNewStage = (stage: Stage): boolean =>
    (stage.time && (stage.time.isSent || stage.head.kind !== 'read')) ||
    stage.stateTtlMs !== undefined ||
    stage.head.kind === 'over' ||
    'slices' in stage.head ||
    (stage.head.kind === 'join' && stage.head.sides.some(({ appends }) => appends)) ||
    lookupsOf(stage).some(({ parts }) => parts === 0) ||
    exprsOfStage(stage).some((expr) => someExpr(expr, isNew));
  return stages.some(isNewStage) || 'discards' in sink ? 2 : 1;
}

/** What started a job. */
export interface JobOrigin {
  readonly text: string;
  /** The database in which the text's names were looked up. */
  readonly database: string;
  /** The views that the text named, each with its own text. */
  readonly views: readonly (readonly [name: TableName, text: string])[];
  /** What the session's settings said. */
  readonly settings?: JobSettings | undefined;
  /** The name of its statement set. */
  readonly set?: string | undefined;
  /** It fills the materialized view of its name. */
  readonly isView?: boolean;
  /** For a streaming query, or a view that is being filled to replace another: the process with which it ends. */
  readonly reader?: string;
  /** The name of that other view. */
  readonly replaces?: string;
}

export interface JobRecord {
  readonly version: number;
  readonly origin: JobOrigin;
  readonly plan: JobPlan;
  /** The table of its actors' state. Its id tells this job from an earlier one of the same name. */
  readonly state: TableId;
  readonly startedAt: number;
  readonly isPaused: boolean;
  /** STOP JOB has paused it, and waits for what it has read to reach its sink. */
  readonly isStopping?: boolean;
}

export type Job = CatalogObject<JobRecord>;

export function jobsOf(catalog: CatalogReplica): Job[] {
  return catalog.objects<JobRecord>('job').map(checked);
}

export function jobNamed(catalog: CatalogReplica, name: TableName): Job | undefined {
  const job = catalog.object<JobRecord>('job', name);
  return job && checked(job);
}

/** The job as it is now; undefined once it has been stopped. */
export function latestOf(catalog: CatalogReplica, job: Job): Job | undefined {
  const latest = jobNamed(catalog, job);
  return latest?.value.state.id === job.value.state.id ? latest : undefined;
}

function checked(job: Job): Job {
  if (job.value.version === 1 || job.value.version === 2) return job;
  throw new MillraceError('UNKNOWN_FORMAT', `job ${qualifiedName(job)} has format version ${job.value.version}`);
}

/** The tables that a job follows or looks up. */
export function sourcesOf({ stages }: JobPlan): { table: TableId; columns: readonly Column[] }[] {
  return stages.flatMap((stage) => [...readsOf(stage).map(({ read }) => read), ...lookupsOf(stage)]);
}

export function jobOf({ database, name }: TableName, value: JobRecord): Job {
  return { kind: 'job', database, name, value, uses: usesOf(value) };
}

function usesOf({ plan, state }: JobRecord): TableUse[] {
  const all = [...sourcesOf(plan), plan.sink, { table: state, columns: [] }];
  return all.map(({ table, columns }) => ({ tableId: table.id, columns: columns.map(({ id }) => id) }));
}

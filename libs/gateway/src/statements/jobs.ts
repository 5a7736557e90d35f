import { objectNotFound } from '@millrace/cluster';
import {
  compareText,
  type DataType,
  type Field,
  MillraceError,
  nanosPerMs,
  qualifiedName,
  quoted,
  type Row,
  withoutSecrets,
} from '@millrace/model';
import { type Job, jobStateBytes, jobStatus, jobsOf, pauseJobs, resumeJobs, stopJobs } from '@millrace/operators';
import { matchesShowFilter, type StatementOf } from '@millrace/sql';
import { asJobName } from './job-starts.js';
import { type Handlers, ok, type StatementContext, type StatementResult } from './statement.js';

export const jobHandlers: Handlers<'job'> = {
  job: async ({ action, job: name }, context) => {
    const jobs = jobsCalled(name, context);
    if (action === 'describe') return describeJobs(jobs, context);
    await { pause: pauseJobs, resume: resumeJobs, stop: stopJobs }[action](context.cluster, jobs);
    return ok;
  },
};

/** The job of a name, or the jobs of a statement set. A name without a database is first sought in the current one. */
function jobsCalled(written: string, { cluster, session }: StatementContext): Job[] {
  const called = (wanted: string): Job[] =>
    jobsOf(cluster.catalog).filter(({ database, name, value }) =>
      [name, value.origin.set].some((own) => own && (own === wanted || `${database}.${own}` === wanted)),
    );
  const exact = called(written);
  const all = exact.length > 0 ? exact : called(asJobName(written));
  const near = all.filter(({ database }) => database === session.database);
  const [first] = all;
  if (!first) throw objectNotFound('job', { database: session.database, name: written });
  if (near.length > 0) return near;
  if (all.every(({ value }) => value.origin.set !== undefined) || all.length === 1) return all;
  throw new MillraceError(
    'SQL_INVALID',
    `several databases have that job; name one, as in ${quoted(qualifiedName(first))}`,
  );
}

const text: DataType = { kind: 'STRING' };
const count: DataType = { kind: 'BIGINT' };
const instant: DataType = { kind: 'TIMESTAMP_LTZ', precision: 3 };
const names: DataType = { kind: 'ARRAY', element: text };

function fieldsOf(types: Readonly<Record<string, DataType>>): Field[] {
  return Object.entries(types).map(([name, type]) => ({ name, type }));
}

const jobColumns = fieldsOf({
  job: text,
  database: text,
  state: text,
  sink: text,
  lag: count,
  rows_in: count,
  rows_out: count,
  rejected: count,
  last_error: text,
  last_error_at: instant,
  started_at: instant,
  statement: text,
  state_bytes: count,
  watermark: { kind: 'TIMESTAMP', precision: 3 },
});

export async function showJobs(
  { database, filter }: StatementOf<'show'>,
  { cluster, signal }: StatementContext,
): Promise<StatementResult> {
  if (database !== undefined) cluster.catalog.requireDatabase(database);
  const jobs = jobsOf(cluster.catalog)
    .filter((job) => job.database === (database ?? job.database) && matchesShowFilter(job.name, filter))
    .sort((left, right) => compareText(qualifiedName(left), qualifiedName(right)));
  const rowOf = async (job: Job): Promise<Row> => {
    const [status, stateBytes] = await Promise.all([
      jobStatus(cluster, job, signal),
      jobStateBytes(cluster, job, signal),
    ]);
    const { state, lag, rowsIn, rowsOut, rejected, lastError } = status;
    const { startedAt, origin } = job.value;
    const [error, errorAt] = lastError
      ? [`${lastError.code}: ${lastError.message}`, timeOf(lastError.time)]
      : [null, null];
    const counts = [lag, rowsIn, rowsOut, rejected].map(BigInt);
    return [
      job.name,
      job.database,
      state,
      sinkOf(job),
      ...counts,
      error,
      errorAt,
      timeOf(startedAt),
      withoutSecrets(origin.text),
      stateBytes === undefined ? null : BigInt(stateBytes),
      status.watermark === undefined ? null : timeOf(status.watermark),
    ];
  };
  return { columns: jobColumns, pages: [await Promise.all(jobs.map(rowOf))] };
}

const stageColumns = fieldsOf({
  job: text,
  stage: count,
  operator: text,
  steps: names,
  stores: text,
  actors: count,
  reads: names,
  lookups: names,
  next_stage: count,
  sink: text,
  lag: count,
  rows_in: count,
  rows_out: count,
  rejected: count,
  state: text,
});

/** One row for each stage, with the edges of the job's graph. */
async function describeJobs(jobs: readonly Job[], { cluster, signal }: StatementContext): Promise<StatementResult> {
  const rowsOf = async (job: Job): Promise<Row[]> =>
    (await jobStatus(cluster, job, signal)).stages.map((stage, index) => {
      const { operator, steps, stores, actors, reads, lookups, next, lag, rowsIn, rowsOut, rejected } = stage;
      const target = next === undefined ? [null, sinkOf(job)] : [BigInt(next), null];
      const counts = [lag, rowsIn, rowsOut, rejected].map(BigInt);
      return [
        job.name,
        BigInt(index),
        operator,
        steps,
        stores,
        BigInt(actors),
        reads,
        lookups,
        ...target,
        ...counts,
        stage.bound,
      ];
    });
  return { columns: stageColumns, pages: await Promise.all(jobs.map(rowsOf)) };
}

function sinkOf({ value: { plan, origin } }: Job): string | null {
  const { database, name } = plan.sink.table;
  return plan.sink.kind === 'table' ? qualifiedName({ database, name: origin.replaces ?? name }) : null;
}

function timeOf(ms: number): bigint {
  return BigInt(Math.floor(ms)) * nanosPerMs;
}

// Streaming queries.

import { randomBytes } from 'node:crypto';
import {
  BucketFollower,
  type FeedPage,
  type FeedStart,
  fanIn,
  type Selection,
  startCursor,
  type TableRef,
} from '@millrace/access';
import { Pacer } from '@millrace/actor';
import { pause, throwIfStopped } from '@millrace/async';
import { type ClusterContext, maintainerOf } from '@millrace/cluster';
import type { LakeHistory } from '@millrace/lake';
import { currentSchema, MillraceError, present, qualifiedName, quoted, type Row, typesOf } from '@millrace/model';
import { type Expr, someExpr } from '@millrace/sql';
import type { FunctionRunner } from '@millrace/udf';
import { FillerWaits } from '../fillers/waits.js';
import { collecting, type FlowContext } from '../flow/changes.js';
import { changesOf } from '../flow/source.js';
import { stepsFlow } from '../flow/steps.js';
import { remoteEvaluator } from '../flow/user-calls.js';
import { exprsOfStage, lookupsOf, type Stage, type TableRead } from '../job-plan.js';
import { operatorSliceMs } from '../operator.js';
import type { PlannedQuery } from '../plan/results.js';
import { jobGone } from '../run/protocol.js';
import { opsOf } from '../run/sink-writes.js';
import { pinnedRef } from '../run/stage-context.js';
import { keyEncoder } from '../state/keys.js';
import { noWatermark } from '../time/watermarks.js';
import { hiddenTable, removeJobs, startJobs } from './control.js';
import { needsHistory } from './history.js';
import { type JobOrigin, latestOf } from './record.js';

export interface QuerySetup {
  readonly cluster: ClusterContext;
  readonly functions: FunctionRunner;
  readonly history: LakeHistory;
  readonly signal: AbortSignal;
}

/** An empty page is given after this long without a change. */
const quietMsMax = 1000;

/**
 * The changes of a query's result, each with its op as a first column. The first page is empty, and comes once the
 * query has fixed where it starts. A row that fails ends the query.
 */
export function followQuery(setup: QuerySetup, planned: PlannedQuery, origin: JobOrigin): AsyncGenerator<Row[]> {
  return withHeartbeat(changesOfQuery(setup, planned, origin));
}

async function* changesOfQuery(setup: QuerySetup, planned: PlannedQuery, origin: JobOrigin): AsyncGenerator<Row[]> {
  const [stage, another] = planned.stages;
  const isWatermark = (expr: Expr): boolean => expr.kind === 'call' && expr.name === 'CURRENT_WATERMARK';
  const isPlain = stage && !another && !stage.memo && !exprsOfStage(stage).some((expr) => someExpr(expr, isWatermark));
  const read = isPlain && stage.head.kind === 'read' ? stage.head.read : undefined;
  if (stage && read && !(await needsHistory(setup.cluster, read)))
    yield* followDirectly(setup, stage, read, planned.key);
  else yield* followJob(setup, planned, origin);
}

async function* followDirectly(
  { cluster, functions, history, signal }: QuerySetup,
  stage: Stage,
  read: TableRead,
  key: PlannedQuery['key'],
): AsyncGenerator<Row[]> {
  const { clock } = cluster;
  const fillers = new FillerWaits(cluster, {
    id: undefined,
    stages: [stage],
    signal,
    // No list of jobs would show what this query waits for.
    waiting: ({ error, isHeld }) => {
      if (isHeld) throw MillraceError.fromBody(error);
    },
    gaveUp: (error) => {
      throw error;
    },
  });
  const context: FlowContext = {
    evaluation: { clock },
    evaluateRemotely: await remoteEvaluator(functions, exprsOfStage(stage), clock, signal),
    clock,
    history,
    fillers,
    watermark: () => noWatermark,
    pacer: new Pacer(operatorSliceMs),
    table: (table) => pinnedRef(cluster, { ...cluster.link, signal }, table),
    reject: (_fields, _row, _weight, error) => {
      throw MillraceError.from(error, 'EVALUATION_FAILED');
    },
  };
  const evaluate = collecting((collect) => stepsFlow(stage.steps, context, collect));
  const keyOf = key && keyEncoder(typesOf(stage.fields), key);
  const pages = await pagesOf(context.table(read.table), read.start, read, signal);
  yield [];
  for await (const page of pages) {
    fillers.beginStep();
    const changes = await evaluate(changesOf(page, read.form));
    for (const source of [read, ...lookupsOf(stage)]) checkViewColumns(cluster, source);
    if (changes.length > 0) yield opsOf(changes, keyOf).map((op, index) => [op, ...(changes.rows[index] as Row)]);
  }
}

/** No job guards the columns of such a query. One that a replacement has dropped or retyped would read as NULL. */
function checkViewColumns({ catalog }: ClusterContext, { table, columns }: Pick<TableRead, 'table' | 'columns'>): void {
  const view = catalog.tableById(table.id);
  if (!view || !maintainerOf(catalog, view)) return;
  const lost = columns.find(({ id }) => !currentSchema(view).columns.some((column) => column.id === id));
  if (!lost) return;
  const column = `column ${quoted(lost.name)} of view ${qualifiedName(view)}`;
  throw new MillraceError('COLUMN_NOT_FOUND', `${column} has been dropped or replaced; start the query again`);
}

async function* followJob(
  { cluster, signal }: QuerySetup,
  { spec, planFor }: PlannedQuery,
  origin: JobOrigin,
): AsyncGenerator<Row[]> {
  const name = { database: origin.database, name: `query-${randomBytes(6).toString('hex')}` };
  const sink = hiddenTable(name.database, name.name, spec);
  const { table } = sink;
  const request = { name, origin: { ...origin, reader: cluster.peers.self }, plan: planFor(table), sink };
  const job = present((await startJobs(cluster, [request], signal)).jobs[0], 'the job of a query');
  try {
    const pages = await pagesOf(pinnedRef(cluster, { ...cluster.link, signal }, table), 'earliest', {}, signal);
    yield [];
    for await (const { rows } of pages) {
      const failed = rows.find(([op]) => op === null);
      if (failed) throw MillraceError.fromBody(JSON.parse(failed[1] as string));
      if (rows.length > 0) yield rows.map((row) => row.toSpliced(1, 1));
    }
  } catch (error) {
    throw latestOf(cluster.catalog, job) ? error : jobGone(job);
  } finally {
    // What a node that is stopping cannot remove, the sweeper does.
    await removeJobs(cluster, [job]).catch(() => undefined);
  }
}

async function pagesOf(
  ref: TableRef,
  start: FeedStart,
  selection: Selection,
  signal: AbortSignal,
): Promise<AsyncIterable<FeedPage>> {
  const open = async (bucket: number): Promise<BucketFollower> =>
    new BucketFollower(ref, bucket, await startCursor(ref, bucket, start), selection);
  const sources = (await Promise.all(ref.buckets.map(open))).map(
    (follower) => (waitMs: number) => follower.next(waitMs),
  );
  return (async function* () {
    for await (const { page } of fanIn(sources, signal)) {
      ref.checkCurrent();
      yield page;
    }
    throwIfStopped(signal);
  })();
}

/** After the first page, gives an empty one whenever the next is long in coming. */
async function* withHeartbeat(pages: AsyncGenerator<Row[]>): AsyncGenerator<Row[]> {
  try {
    for (let next = await pages.next(); !next.done; ) {
      yield next.value;
      const coming = pages.next();
      const arrived = new AbortController();
      const end = (): void => arrived.abort();
      coming.then(end, end);
      for (await pause(quietMsMax, arrived.signal); !arrived.signal.aborted; await pause(quietMsMax, arrived.signal))
        yield [];
      next = await coming;
    }
  } finally {
    await pages.return(undefined);
  }
}

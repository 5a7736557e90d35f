import { mkdir, rm } from 'node:fs/promises';
import { answerQuestion } from '@millrace/access';
import { nextTurn, throwIfStopped } from '@millrace/async';
import { type ClusterContext, clusterIdentity, readRejected } from '@millrace/cluster';
import { requestLakeCheck } from '@millrace/lake';
import { type DataType, hasCode, MillraceError, nanosPerMs, type Row, type TableName } from '@millrace/model';
import type { ProcessPool } from '@millrace/process';
import { type Plan, scansOf } from '@millrace/sql';
import { describeFlow } from './explain.js';
import { type Flow, pagesOf } from './flow.js';
import { mapRows, type Pages } from './pages.js';
import { flowOf, smallFlowOf } from './planner.js';
import { type Answerer, queryProcesses, runInProcess } from './process/query-process.js';
import { Slots } from './slots.js';
import { type SpoolSpace, spooled } from './spool.js';
import { NotSmall, smallRowsMax } from './steps/small.js';
import { isLight, isWorthTrying } from './weight.js';

export interface QueryLimits {
  /** What one query may hold, in DuckDB and in JavaScript together. */
  readonly queryMemoryBytes: number;
  /** What one query may put on disk. */
  readonly querySpillBytes: number;
  /** How long one query may work, or wait for its turn. The time that its reader takes between pages is not counted. */
  readonly queryTimeoutMs: number;
  /** Queries that run at once, each in a process. Light ones, which need none, are not counted. */
  readonly queryConcurrency: number;
}

const MiB = 1024 * 1024;

export const defaultQueryLimits: QueryLimits = {
  queryMemoryBytes: 1024 * MiB,
  querySpillBytes: 16 * 1024 * MiB,
  queryTimeoutMs: 300_000,
  queryConcurrency: 4,
};

const limitRanges: Record<keyof QueryLimits, readonly [min: number, max: number]> = {
  queryMemoryBytes: [64 * MiB, 2 ** 44],
  querySpillBytes: [0, 2 ** 50],
  queryTimeoutMs: [1, 2 ** 31 - 1],
  queryConcurrency: [1, 1024],
};

const waitingQueriesMax = 256;
/** More than a gateway has cursors, so that results which are left open never take every slot. */
const lightQueriesMax = 512;
const lightWaitingMax = 16_384;

export interface QueryEngineOptions extends Partial<QueryLimits> {
  readonly cluster: Pick<ClusterContext, 'bus' | 'link' | 'clock' | 'stores' | 'lake'>;
  /** The engine's own. It is emptied at the start. */
  readonly spillDir: string;
  readonly functionsDir?: string | undefined;
}

/** Runs the batch queries of one node. */
export class QueryEngine {
  readonly #pool: ProcessPool;
  readonly #slots: Slots;
  readonly #spoolSpace: SpoolSpace;
  readonly #lightSlots = new Slots(lightQueriesMax, lightWaitingMax);

  static async open(options: QueryEngineOptions): Promise<QueryEngine> {
    const limits = { ...defaultQueryLimits };
    for (const name of Object.keys(limits) as (keyof QueryLimits)[]) {
      const [min, max] = limitRanges[name];
      limits[name] = options[name] ?? limits[name];
      if (Number.isInteger(limits[name]) && limits[name] >= min && limits[name] <= max) continue;
      throw new MillraceError('INVALID_OPTION', `${name} must be an integer from ${min} to ${max}`);
    }
    await rm(options.spillDir, { recursive: true, force: true });
    await mkdir(options.spillDir, { recursive: true });
    return new QueryEngine(options, limits, await clusterIdentity(options.cluster.stores.control));
  }

  private constructor(
    private readonly options: QueryEngineOptions,
    private readonly limits: QueryLimits,
    private readonly identity: string,
  ) {
    const { cluster, spillDir, functionsDir } = options;
    const { queryMemoryBytes: memoryBytes, querySpillBytes: spillBytes, queryConcurrency } = limits;
    this.#pool = queryProcesses({
      spillDir,
      functionsDir,
      lake: cluster.lake?.location,
      cluster: identity,
      memoryBytes,
      spillBytes,
      deadlineMs: cluster.link.deadlineMs,
    });
    this.#spoolSpace = { directory: spillDir, bytesMax: spillBytes, takenBytes: 0 };
    this.#slots = new Slots(queryConcurrency, waitingQueriesMax);
  }

  /** The rows of a plan, in bounded pages. Nothing runs until they are read, and all stops when `signal` aborts. */
  async *run(plan: Plan, signal: AbortSignal): Pages {
    throwIfStopped(signal);
    const flow = flowOf(plan);
    const light = isLight(plan, flow);
    const stop = new AbortController();
    const cancel = (): void => stop.abort(signal.reason);
    signal.addEventListener('abort', cancel);
    const timed = timeKeeper(this.limits.queryTimeoutMs, stop);
    const pages = (light ? this.#runHere(flow, stop.signal) : this.#runApart(plan, stop.signal))[
      Symbol.asyncIterator
    ]();
    try {
      const small = !light && isWorthTrying(plan, flow) && (await timed(() => this.#trySmall(plan, stop.signal)));
      if (small) return yield* small;
      await timed(() => (light ? this.#lightSlots : this.#slots).hold(stop.signal));
      for (let next = await timed(() => pages.next()); !next.done; next = await timed(() => pages.next()))
        yield next.value;
    } catch (error) {
      if (hasCode(error, 'DATA_DAMAGED'))
        for (const { table } of scansOf(plan)) requestLakeCheck(this.options.cluster.link, table);
      throw error;
    } finally {
      signal.removeEventListener('abort', cancel);
      stop.abort(finishedReason);
      pages.return?.().catch(() => undefined);
    }
  }

  /** Holds pages back until all are read, on disk if they are many, so that their reader may change what they came from. */
  spool(pages: Pages, types: readonly DataType[]): Pages {
    return spooled(pages, types, this.#spoolSpace);
  }

  /** How a plan would run, a line for each step. */
  explain(plan: Plan): string[] {
    const flow = flowOf(plan);
    const unlessSmall = isWorthTrying(plan, flow) ? `, or in the node if it reads at most ${smallRowsMax} rows` : '';
    const place = isLight(plan, flow) ? 'the node' : `a query process${unlessSmall}`;
    return [`batch query, run in ${place}`, ...describeFlow(flow)];
  }

  close(): Promise<void> {
    return this.#pool.close();
  }

  /** The whole result, or undefined if the query turns out to read too much. */
  async #trySmall(plan: Plan, stopped: AbortSignal): Promise<(readonly Row[])[] | undefined> {
    const over = new AbortController();
    const end = (): void => over.abort(stopped.reason ?? finishedReason);
    stopped.addEventListener('abort', end);
    try {
      await this.#lightSlots.hold(over.signal);
      const pages: (readonly Row[])[] = [];
      for await (const page of this.#runHere(smallFlowOf(plan), over.signal)) pages.push(page);
      return pages;
    } catch (error) {
      if (error instanceof NotSmall) return undefined;
      throw error;
    } finally {
      stopped.removeEventListener('abort', end);
      end();
    }
  }

  async *#runHere(flow: Flow, signal: AbortSignal): Pages {
    const { link, clock } = this.options.cluster;
    // A bucket of this node answers without the event loop turning, so a long scan must give way by itself.
    const call: typeof link.caller.call = async (...args) => {
      await nextTurn();
      return link.caller.call(...args);
    };
    const pages = pagesOf(flow, {
      link: { ...link, caller: { call }, signal },
      evaluation: { clock },
      rejected: (table) => this.#rejected(table),
      database: refuseHeavy,
      warehouse: refuseHeavy,
      cluster: this.identity,
      defer: refuseHeavy,
    });
    yield* mapRows(pages, (row) => row);
  }

  async *#runApart(plan: Plan, signal: AbortSignal): Pages {
    const { link, clock } = this.options.cluster;
    const readings = new Map<number, AsyncIterator<readonly Row[]>>();
    const answer: Answerer = async (question) => {
      if (question.kind !== 'rejected') return answerQuestion(link, question);
      const reading = readings.get(question.reading) ?? this.#rejected(question.table)[Symbol.asyncIterator]();
      readings.set(question.reading, reading);
      return (await reading.next()).value ?? null;
    };
    const child = await this.#pool.take({ signal });
    try {
      yield* runInProcess(child, plan, clock.now(), answer);
    } finally {
      this.#pool.giveBack(child);
      for (const reading of readings.values()) reading.return?.().catch(() => undefined);
    }
  }

  async *#rejected(table: TableName): Pages {
    for await (const rows of readRejected(this.options.cluster.bus, table)) {
      yield rows.map(({ time, source, error, payload }) => [
        BigInt(time) * nanosPerMs,
        source,
        error.code,
        error.message,
        payload,
      ]);
    }
  }
}

/** A light query asks for none of these. One that is being tried as small may, and then goes to a process. */
function refuseHeavy(): never {
  throw new NotSmall();
}

const finishedReason = new MillraceError('CLOSED', 'the query is over');

/** Runs pieces of work that share `timeoutMs`. When that is spent it aborts `stop`, and any abort ends the wait at once. */
function timeKeeper(timeoutMs: number, stop: AbortController): <T>(work: () => Promise<T>) => Promise<T> {
  const { signal } = stop;
  const expire = (): void =>
    stop.abort(new MillraceError('LIMIT_EXCEEDED', `the query passed its time limit of ${timeoutMs} ms`));
  let leftMs = timeoutMs;
  return (work) =>
    new Promise((resolve, reject) => {
      if (leftMs <= 0) expire();
      throwIfStopped(signal);
      const [started, timer] = [performance.now(), setTimeout(expire, leftMs)];
      const abandon = (): void => {
        clearTimeout(timer);
        reject(MillraceError.from(signal.reason, 'CLOSED'));
      };
      signal.addEventListener('abort', abandon);
      const settle = (): void => {
        clearTimeout(timer);
        signal.removeEventListener('abort', abandon);
        leftMs -= performance.now() - started;
      };
      work().finally(settle).then(resolve, reject);
    });
}

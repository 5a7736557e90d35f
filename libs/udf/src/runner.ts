import { throwIfStopped } from '@millrace/async';
import { type DataType, type ErrorBody, MillraceError, quoted, type Row } from '@millrace/model';
import type { ProcessPool } from '@millrace/process';
import { columnUses, type Expr } from '@millrace/sql';
import { noDirectory, userCallsOf } from './library.js';
import { functionProcesses, ProcessDeath } from './process/function-process.js';
import { defaultFunctionLimits, type FunctionLimits, type Replies, type Request } from './process/protocol.js';

/** The values of some expressions for one row, or why that row has none. */
export type Outcome = Row | MillraceError;

/**
 * Evaluates the expressions that call users' functions in child processes, so that a function which loops, fills its
 * memory or exits costs one row and not the node.
 */
export class FunctionRunner {
  readonly #pool: ProcessPool | undefined;

  /** Without a directory, every module is refused. */
  constructor(
    readonly directory: string | undefined,
    {
      functionTimeoutMs = defaultFunctionLimits.functionTimeoutMs,
      functionMemoryBytes = defaultFunctionLimits.functionMemoryBytes,
    }: Partial<FunctionLimits> = {},
  ) {
    this.#pool =
      directory === undefined ? undefined : functionProcesses({ directory, functionTimeoutMs, functionMemoryBytes });
  }

  /** The type of the result that a module declares. */
  async typeOf(module: string, signal: AbortSignal): Promise<DataType> {
    const outcome = await this.#alone({ kind: 'load', module }, [module], signal);
    if (outcome instanceof ProcessDeath) throw outcome.within(`the module ${quoted(module)} cannot be used`);
    return outcome;
  }

  /** Throws unless every function that the expressions call can be loaded, and has the type that they expect. */
  async check(exprs: readonly Expr[], signal: AbortSignal): Promise<void> {
    const calls = exprs.flatMap(userCallsOf);
    if (calls.length === 0) return;
    const outcome = await this.#alone({ kind: 'evaluate', exprs: calls, rows: [], nowMs: 0 }, modulesOf(calls), signal);
    if (outcome instanceof ProcessDeath) throw outcome.within(`${namesOf(calls)} cannot be loaded`);
  }

  /** The outcomes of the rows, in order and some at a time. It throws for a fault that is no row's, such as a missing module. */
  async *evaluate(
    exprs: readonly Expr[],
    rows: readonly Row[],
    nowMs: number,
    signal: AbortSignal,
  ): AsyncGenerator<Outcome[]> {
    const [modules, used] = [modulesOf(exprs), new Set(exprs.flatMap((expr) => columnUses(expr)))];
    // The rows of a batch that has killed its process go one at a time, until the one to blame is found.
    for (let [from, count, suspectUntil] = [0, rows.length, 0]; from < rows.length; ) {
      const some = rows
        .slice(from, from + count)
        .map((row) => row.map((value, index) => (used.has(index) ? value : null)));
      const request = { kind: 'evaluate', exprs, rows: some, nowMs } as const;
      const reply = await (some.length === 1
        ? this.#alone(request, modules, signal)
        : this.#ask(request, modules, false, signal));
      if (reply instanceof ProcessDeath && some.length > 1) {
        [count, suspectUntil] = [1, from + some.length];
        continue;
      }
      // A module that kills its process as it loads would otherwise cost every row.
      if (reply instanceof ProcessDeath) {
        await this.check(exprs, signal);
        suspectUntil = 0;
      }
      const outcomes =
        reply instanceof ProcessDeath ? [reply.within(`${namesOf(exprs)} failed`)] : reply.map(outcomeOf);
      from += outcomes.length;
      count = from < suspectUntil || reply instanceof ProcessDeath ? 1 : 2 * outcomes.length;
      yield outcomes;
    }
  }

  async close(): Promise<void> {
    await this.#pool?.close();
  }

  /** Only a request that kills a fresh process is blamed, since an earlier one may have left a leak or a timer behind. */
  async #alone<Kind extends Request['kind']>(
    request: Request & { kind: Kind },
    modules: readonly string[],
    signal: AbortSignal,
  ): Promise<Replies[Kind] | ProcessDeath> {
    const first = await this.#ask<Kind>(request, modules, false, signal);
    return first instanceof ProcessDeath && !first.wasFresh ? this.#ask<Kind>(request, modules, true, signal) : first;
  }

  async #ask<Kind extends Request['kind']>(
    request: Request & { kind: Kind },
    modules: readonly string[],
    needsFresh: boolean,
    signal: AbortSignal,
  ): Promise<Replies[Kind] | ProcessDeath> {
    if (!this.#pool) throw noDirectory(modules[0] ?? '');
    try {
      // The same functions take one process at a time, so slow ones leave the other processes to other jobs.
      return await this.#pool.use({ key: modules.join(), needsFresh, signal }, (child) => child.request(request));
    } catch (error) {
      throwIfStopped(signal);
      if (error instanceof ProcessDeath) return error;
      throw error;
    }
  }
}

function outcomeOf(sent: Row | ErrorBody): Outcome {
  return 'code' in sent ? MillraceError.fromBody(sent) : sent;
}

function modulesOf(exprs: readonly Expr[]): string[] {
  return [...new Set(exprs.flatMap(userCallsOf).map(({ module }) => module))].sort();
}

function namesOf(exprs: readonly Expr[]): string {
  return `the function ${[...new Set(exprs.flatMap(userCallsOf).map(({ name }) => quoted(name)))].join(' or ')}`;
}

/*
 * An aggregate function is one `defineAggregate` in a file of this folder, and nothing elsewhere knows its name. Only
 * `fold` is required: with it the function works in batch, over a window and in a job. `totals.ts` has full examples.
 */
import type { DataType, Row, Value } from '@millrace/model';
import type { Args } from '../functions/define.js';
import { fitArguments, parseSignature, type Signature } from '../functions/signature.js';
import type { AggregateCall, Expr } from '../plan.js';
import type { Fold } from './folds.js';
import type { JobState } from './job-state.js';

/** A call as the plan holds it, and what turns its result into that of the function as written. */
export interface Resolved {
  readonly name: string;
  readonly args: readonly Expr[];
  readonly type: DataType;
  readonly finish?: (result: Expr) => Expr;
}

interface Typing {
  /** Converts the arguments further, gives a type that the signature cannot state, or lowers the call to another function. */
  readonly refine?: (args: Args) => Partial<Resolved>;
  /**
   * Over a window, DuckDB's function of the same name computes it. A `rank` reads no value, an `offset` picks one from
   * the partition, and a `frame` function picks one from the frame.
   */
  readonly window?: 'rank' | 'offset' | 'frame';
}

/** A row gives a function one value: its only argument, or else a row of its arguments. */
export interface AggregateBehaviour extends Typing {
  /** How many arguments come from each row; by default all. The others are constants, which are found in the call. */
  readonly rowArguments?: number;
  /** Whether rows with a NULL argument count. By default they are skipped. */
  readonly keepsNulls?: (call: AggregateCall) => boolean;
  /** DISTINCT makes no difference to it. For any other function the back ends remove the repeats. */
  readonly ignoresRepeats?: boolean;
  /** Gives the maker of one group's or one frame's fold. */
  readonly fold: (call: AggregateCall) => () => Fold;
  /**
   * What a job stores for each group. `retracts` says whether rows may be taken back. By default the job stores every
   * value, and folds them all again after each change. Running jobs have stored this, so it must never change.
   */
  readonly state?: (call: AggregateCall, retracts: boolean) => JobState;
  /** Gives undefined unless DuckDB computes the call exactly. It cannot compare arguments that are nested values. */
  readonly duckDb?: (call: AggregateCall, hasNested: boolean) => DuckDbForm | undefined;
  /**
   * The aggregation engine's function that makes its result out of its results for parts of the rows. Its state without
   * retractions must be a summary.
   */
  readonly columnFunction?: string;
  /** Its fold has a constant size and does little for each row, so it may run on the node's own thread. */
  readonly isLight?: boolean;
}

/** One of DuckDB's aggregates. It must skip NULLs, which is what a row that fails the call's FILTER gives it. */
export interface DuckDbPart {
  readonly aggregate: string;
  /** The SQL that it aggregates, given that of the call's arguments; by default those. */
  readonly of?: (...args: string[]) => string;
  readonly type: DataType;
  /** The aggregate that makes it from its own results for smaller groups. */
  readonly merge: string;
}

export interface DuckDbForm {
  readonly parts: readonly DuckDbPart[];
  /** Makes the result from the parts, which start at `row[at]`. Without it, the only part is the result. */
  readonly finish?: (row: Row, at: number) => Value;
  /** The last part counts the values that DuckDB could not take exactly. If there are any, the fold takes over. */
  readonly countsMisfits?: boolean;
}

/** What the binder and the manual need of an aggregate or a window function. */
export interface Declaration extends Typing {
  readonly signature: Signature;
  readonly doc: string;
  resolve(args: readonly Expr[]): Resolved;
}

export type AggregateDefinition = Declaration & AggregateBehaviour;

/** Declares a function that needs OVER, or one that `refine` lowers to another. See `Signature` for the form of `text`. */
export function declare(text: string, doc: string, typing: Typing): Declaration {
  const signature = parseSignature(text);
  const resolve = (given: readonly Expr[]): Resolved => {
    const { args, result } = fitArguments(signature, given);
    const refined = typing.refine?.(args as unknown as Args);
    return { name: signature.names[0], args, ...refined, type: refined?.type ?? result() };
  };
  return { ...typing, signature, doc, resolve };
}

export function defineAggregate(text: string, doc: string, behaviour: AggregateBehaviour): AggregateDefinition {
  return { ...behaviour, ...declare(text, doc, behaviour) };
}

/** The form of a function that DuckDB has under the same name. */
export function sameInDuckDb({ name, type }: AggregateCall, merge = name): DuckDbForm {
  return { parts: [{ aggregate: name, type, merge }] };
}

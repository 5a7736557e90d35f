// Every aggregate and window function, and what the back ends ask about a call of one.
import { present } from '@millrace/model';
import { byName } from '../functions/signature.js';
import type { AggregateCall, Expr } from '../plan.js';
import { bitmapAggregates } from './bitmaps.js';
import { booleanAggregates } from './booleans.js';
import { choiceAggregates, singleValue } from './choices.js';
import type { AggregateDefinition, Declaration } from './define.js';
import { Distinct, type Fold } from './folds.js';
import { type JobState, orderOf } from './job-state.js';
import { listAggregates } from './lists.js';
import { statisticalAggregates } from './statistics.js';
import { totalAggregates } from './totals.js';
import { windowFunctions } from './windows.js';

/** In the manual's order. */
export const aggregateFunctions: readonly Declaration[] = [
  ...totalAggregates,
  ...choiceAggregates,
  ...listAggregates,
  ...booleanAggregates,
  ...statisticalAggregates,
  ...bitmapAggregates,
];

export const aggregatesByName: ReadonlyMap<string, Declaration> = byName(aggregateFunctions);
export const windowFunctionsByName: ReadonlyMap<string, Declaration> = byName(windowFunctions);

const definitions = byName(
  [...aggregateFunctions, singleValue].filter((each): each is AggregateDefinition => 'fold' in each),
);

export function aggregateOf({ name }: AggregateCall): AggregateDefinition {
  return present(definitions.get(name), `the aggregate ${name}`);
}

/** The arguments that are evaluated for each row. */
export function rowArgumentsOf(call: AggregateCall): readonly Expr[] {
  return call.args.slice(0, aggregateOf(call).rowArguments);
}

/** Makes the call's folds, with its DISTINCT. Its FILTER and its ORDER BY are left to the caller. */
export function foldFactory(call: AggregateCall): () => Fold {
  const { fold, ignoresRepeats } = aggregateOf(call);
  const plain = fold(call);
  return call.distinct && !ignoresRepeats ? () => new Distinct(plain()) : plain;
}

/** What a job stores for the call, with its DISTINCT. */
export function jobStateOf(call: AggregateCall, retracts: boolean): JobState {
  const { state, ignoresRepeats } = aggregateOf(call);
  const own = state?.(call, retracts);
  if (!own) return { kind: 'sorted', order: orderOf(call, rowArgumentsOf(call).length), ties: 'oldest' };
  return own.kind === 'summary' && call.distinct && !ignoresRepeats ? { kind: 'distinct', summary: own } : own;
}

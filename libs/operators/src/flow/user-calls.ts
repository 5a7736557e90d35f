// Expressions that call users' functions are evaluated in another process, a batch of rows at a time.
import { type Clock, MillraceError, type Row } from '@millrace/model';
import { BOOLEAN, caseOf, type Expr, literal } from '@millrace/sql';
import { type FunctionRunner, type Outcome, userCallsOf } from '@millrace/udf';

/** Gives the outcomes of the rows in order, some at a time. */
export type RemoteEvaluator = (exprs: readonly Expr[], rows: readonly Row[]) => AsyncIterable<readonly Outcome[]>;

/** Throws unless the functions that `exprs` call can be loaded. */
export async function remoteEvaluator(
  functions: FunctionRunner,
  exprs: readonly Expr[],
  clock: Clock,
  signal: AbortSignal,
): Promise<RemoteEvaluator> {
  await functions.check(exprs, signal);
  return (some, rows) => functions.evaluate(some, rows, clock.now(), signal);
}

export function callsUser(exprs: readonly Expr[]): boolean {
  return exprs.some((expr) => userCallsOf(expr).length > 0);
}

/** TRUE where a filter would keep the row. Like a filter, it stops at the first conjunct that is not TRUE. */
export function asTest(condition: Expr): Expr {
  return caseOf([[condition, literal(true, BOOLEAN)]], literal(false, BOOLEAN));
}

export async function outcomesOf(
  evaluate: RemoteEvaluator,
  exprs: readonly Expr[],
  rows: readonly Row[],
): Promise<Outcome[]> {
  const all: (readonly Outcome[])[] = [];
  for await (const some of evaluate(exprs, rows)) all.push(some);
  return all.flat(1) as Outcome[];
}

/** The values of an outcome. Throws its error if it has none. */
export function valuesOf(outcome: Outcome): Row {
  if (outcome instanceof MillraceError) throw outcome;
  return outcome;
}

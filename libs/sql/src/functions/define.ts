import { type DataType, MillraceError, present, type Value } from '@millrace/model';
import type { EvaluationContext, Evaluator } from '../expr/context.js';
import { callOf } from '../expr/tree.js';
import { sqlLimits } from '../limits.js';
import type { CallExpr, Expr } from '../plan.js';
import { fitArguments, parseSignature, type Signature } from './signature.js';

/** Takes the values of the arguments, in the types that the signature gives them. */
export type Run = (...args: never[]) => Value;

/** The arguments of a call. The signature has checked their number, so the first few are typed as present. */
export type Args = readonly [Expr, Expr, Expr, ...Expr[]];

export interface Behaviour {
  /** Is not called when an argument is NULL; the result is NULL then. */
  readonly run?: Run;
  /** Makes `run` for the types and constants of one call. */
  readonly make?: (type: DataType, args: Args, context: EvaluationContext) => Run;
  /** Evaluates its arguments itself, in place of `run`. */
  readonly lazy?: (evaluators: readonly Evaluator[], args: Args) => Evaluator;
  /** `run` also sees NULL arguments. */
  readonly seesNulls?: boolean;
  readonly seesIntervals?: boolean;
  /** Turns the text at this argument index into what `run` receives. A bad constant fails when it is bound. */
  readonly prepare?: readonly [index: number, parse: (text: string) => unknown];
  /** The result type, where the signature cannot state it. */
  readonly type?: (args: Args) => DataType;
  /** Makes the whole expression, to convert the arguments further or to lower the call to other functions. */
  readonly bind?: (args: Args) => Expr;
  readonly varies?: 'clock' | 'chance';
}

export interface FunctionDefinition {
  readonly signature: Signature;
  readonly doc: string;
  /** Absent for a deterministic function. */
  readonly varies?: 'clock' | 'chance';
  readonly behaviour: Behaviour;
  bind(args: readonly Expr[]): Expr;
  compile(call: CallExpr, args: readonly Evaluator[], context: EvaluationContext): Evaluator;
}

/** Declares a scalar function. See `Signature` for the form of `text`. */
export function define(text: string, doc: string, how: Run | Behaviour): FunctionDefinition {
  const signature = parseSignature(text);
  const behaviour: Behaviour = typeof how === 'function' ? { run: how } : how;
  const { prepare, varies } = behaviour;
  return {
    signature,
    doc,
    varies,
    behaviour,
    bind(given) {
      const fitted = fitArguments(signature, given, behaviour.seesIntervals);
      const args = fitted.args as unknown as Args;
      const prepared = prepare && args[prepare[0]];
      if (prepared?.kind === 'literal' && prepared.value !== null) prepare?.[1](prepared.value as string);
      return behaviour.bind?.(args) ?? callOf(signature.names[0], args, behaviour.type?.(args) ?? fitted.result());
    },
    compile(call, evaluators, context) {
      const args = call.args as Args;
      if (behaviour.lazy) return behaviour.lazy(evaluators, args);
      const run = present(behaviour.run ?? behaviour.make?.(call.type, args, context), `the body of ${call.name}`);
      const inputs = evaluators.map((evaluate, index) =>
        index === prepare?.[0] ? preparing(evaluate, prepare[1]) : evaluate,
      );
      return applying(run as (...args: Value[]) => Value, inputs, behaviour.seesNulls ?? false);
    },
  };
}

/** Remembers the last result, which serves a constant argument and runs of an equal one. */
export function memoizeLast<T>(parse: (text: string) => T): (text: string) => T {
  let last: { text: string; result: T } | undefined;
  return (text) => {
    if (last?.text !== text) last = { text, result: parse(text) };
    return last.result;
  };
}

function preparing(evaluate: Evaluator, parse: (text: string) => unknown): Evaluator {
  const cached = memoizeLast(parse);
  return (row) => {
    const text = evaluate(row);
    return text === null ? null : (cached(text as string) as Value);
  };
}

function applying(run: (...args: Value[]) => Value, inputs: readonly Evaluator[], seesNulls: boolean): Evaluator {
  if (inputs.length > sqlLimits.argumentsMax) {
    throw new MillraceError('LIMIT_EXCEEDED', `a function takes at most ${sqlLimits.argumentsMax} arguments`);
  }
  const [first, second] = inputs as [Evaluator, Evaluator];
  if (inputs.length === 1) {
    return (row) => {
      const value = first(row);
      return value === null && !seesNulls ? null : run(value);
    };
  }
  if (inputs.length === 2) {
    return (row) => {
      const a = first(row);
      const b = second(row);
      return (a === null || b === null) && !seesNulls ? null : run(a, b);
    };
  }
  return (row) => {
    const values = inputs.map((evaluate) => evaluate(row));
    return !seesNulls && values.includes(null) ? null : run(...values);
  };
}

/** The value of an argument that the signature declares CONSTANT. */
export function constantText(arg: Expr): string {
  return arg.kind === 'literal' ? String(arg.value) : '';
}

export function failure(message: string): MillraceError {
  return new MillraceError('EVALUATION_FAILED', message);
}

/** Call it before making text or bytes of this length. */
export function checkLength(length: number): void {
  if (length <= sqlLimits.valueLengthMax) return;
  throw new MillraceError(
    'LIMIT_EXCEEDED',
    `the result would be longer than ${sqlLimits.valueLengthMax} characters or bytes`,
  );
}

export function checkElements(count: number): void {
  if (count <= sqlLimits.elementsMax) return;
  throw new MillraceError('LIMIT_EXCEEDED', `the result would have more than ${sqlLimits.elementsMax} elements`);
}

export function bounded<T extends string | Uint8Array>(value: T): T {
  checkLength(value.length);
  return value;
}

export function joinBounded(parts: readonly string[], separator: string): string {
  checkLength(parts.reduce((sum, part) => sum + part.length + separator.length, -separator.length));
  return parts.join(separator);
}

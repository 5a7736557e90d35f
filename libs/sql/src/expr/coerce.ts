import { compareValues, type DataType, isInteger, isScalar, MillraceError, quoted } from '@millrace/model';
import type { CastExpr, Expr, LiteralExpr } from '../plan.js';
import { converter } from './convert.js';
import { isNumberText, numberLiteral, temporalLiteral } from './literals.js';
import { literal } from './tree.js';
import { commonType, describeType, familyOf, isAssignable, isTemporal, sameType, untyped } from './typing.js';

export function mismatch(message: string): MillraceError {
  return new MillraceError('TYPE_MISMATCH', message);
}

/** Converts to a type that the caller has found fitting. A constant is converted now, and may throw. */
export function coerce(expr: Expr, type: DataType, mode: CastExpr['mode'] = 'cast'): Expr {
  if (expr.type === untyped) return literal(null, type);
  // An ARRAY of bare NULLs looks like an ARRAY<STRING>, and must not stay untyped once it counts as one.
  if (sameType(expr.type, type)) return isScalar(type) ? expr : { ...expr, type };
  if (expr.kind === 'literal') return literal(converter(expr.type, type, mode !== 'assign')(expr.value), type);
  return { kind: 'cast', type, operand: expr, mode };
}

/** The constant as a value of `type`, if that loses nothing. */
export function exactly(expr: LiteralExpr, type: DataType): Expr | undefined {
  if (familyOf(expr.type) === 'interval') return undefined;
  if (expr.type === untyped || sameType(expr.type, type)) return coerce(expr, type);
  if (familyOf(expr.type) !== familyOf(type) || !isScalar(type)) return undefined;
  try {
    const value = converter(expr.type, type, false)(expr.value);
    return compareValues(converter(type, expr.type, false)(value), expr.value) === 0 ? literal(value, type) : undefined;
  } catch {
    return undefined;
  }
}

/** Converts a value that fills a column or an argument; undefined when that needs a CAST. */
export function assign(expr: Expr, type: DataType): Expr | undefined {
  if (isAssignable(expr.type, type)) return coerce(expr, type, 'assign');
  return expr.kind === 'literal' && isInteger(type) ? exactly(expr, type) : undefined;
}

export function commonTypeOf(types: readonly DataType[], what: string): DataType {
  return types.reduce((sofar, type) => {
    const common = commonType(sofar, type);
    if (common) return common;
    if (familyOf(type) === 'interval') throw strayInterval();
    throw mismatch(`${what} cannot mix ${describeType(sofar)} and ${describeType(type)}; add a CAST`);
  }, untyped);
}

export function strayInterval(): MillraceError {
  return mismatch('an INTERVAL can only be added to or taken from a date or a time, or size a window');
}

/** Converts all to their common type. */
export function unify(exprs: readonly Expr[], what: string): Expr[] {
  const type = commonTypeOf(
    exprs.map((expr) => expr.type),
    what,
  );
  return exprs.map((expr) => coerce(expr, type));
}

/** Text beside a time is read as a time; constant text beside a number or a BOOLEAN is read as one. */
function readText(expr: Expr, beside: DataType): Expr {
  if (familyOf(expr.type) !== 'text') return expr;
  if (expr.kind !== 'literal' || expr.value === null) return isTemporal(beside) ? coerce(expr, beside) : expr;
  const text = (expr.value as string).trim();
  if (isTemporal(beside)) return temporalLiteral(beside.kind === 'TIME' ? 'time' : 'timestamp', text);
  if (familyOf(beside) !== 'number') return beside.kind === 'BOOLEAN' ? coerce(expr, beside) : expr;
  if (isNumberText(text)) return numberLiteral(text);
  throw mismatch(`cannot compare ${describeType(beside)} with the text ${quoted(text)}`);
}

/**
 * Converts the operands of a comparison to one type. Constants take the type of what they are compared with where
 * they can, so that a filter on a key or a partition column keeps the bare column.
 */
export function unifyCompared(operands: readonly Expr[], what: string): Expr[] {
  const beside = operands.find(({ type }) => type !== untyped && familyOf(type) !== 'text')?.type;
  const exprs = beside ? operands.map((expr) => readText(expr, beside)) : operands;
  const varying = exprs.filter((expr) => expr.kind !== 'literal');
  const type = commonTypeOf(
    varying.map((expr) => expr.type),
    what,
  );
  if (type === untyped) return unify(exprs, what);
  const narrowed = exprs.map((expr) => (expr.kind === 'literal' ? exactly(expr, type) : coerce(expr, type)));
  return narrowed.includes(undefined) ? unify(exprs, what) : (narrowed as Expr[]);
}

import { type DataType, formatType, identityOf, type Value } from '@millrace/model';
import type { CallExpr, ColumnExpr, Expr, LiteralExpr } from '../plan.js';
import { BOOLEAN } from './typing.js';

export function literal(value: Value, type: DataType): LiteralExpr {
  return { kind: 'literal', type, value };
}

export function column(index: number, type: DataType): ColumnExpr {
  return { kind: 'column', type, index };
}

/** A call whose arguments already have the types that the function takes. */
export function callOf(name: string, args: readonly Expr[], type: DataType): CallExpr {
  return { kind: 'call', type, name, args };
}

export function caseOf(branches: readonly (readonly [test: Expr, result: Expr])[], otherwise: Expr): Expr {
  return {
    kind: 'case',
    type: otherwise.type,
    branches: branches.map(([test, result]) => ({ test, result })),
    otherwise,
  };
}

export function childrenOf(expr: Expr): readonly Expr[] {
  switch (expr.kind) {
    case 'column':
    case 'literal':
      return [];
    case 'cast':
    case 'field':
      return [expr.operand];
    case 'case':
      return [...expr.branches.flatMap(({ test, result }) => [test, result]), expr.otherwise];
    default:
      return expr.args;
  }
}

export function mapChildren(expr: Expr, change: (child: Expr) => Expr): Expr {
  switch (expr.kind) {
    case 'column':
    case 'literal':
      return expr;
    case 'cast':
    case 'field':
      return { ...expr, operand: change(expr.operand) };
    case 'case': {
      const branches = expr.branches.map(({ test, result }) => ({ test: change(test), result: change(result) }));
      return { ...expr, branches, otherwise: change(expr.otherwise) };
    }
    default:
      return { ...expr, args: expr.args.map((arg) => change(arg)) };
  }
}

/** Whether the expression, or any within it, passes `test`. */
export function someExpr(expr: Expr, test: (expr: Expr) => boolean): boolean {
  return test(expr) || childrenOf(expr).some((child) => someExpr(child, test));
}

export function replaceColumns(expr: Expr, replace: (column: ColumnExpr) => Expr): Expr {
  return expr.kind === 'column' ? replace(expr) : mapChildren(expr, (child) => replaceColumns(child, replace));
}

/** Rewrites an expression over the output of `exprs` as one over their input. */
export function substitute(expr: Expr, exprs: readonly Expr[]): Expr {
  return replaceColumns(expr, ({ index }) => exprs[index] as Expr);
}

export function shiftColumns(expr: Expr, by: number): Expr {
  return replaceColumns(expr, ({ index, type }) => column(index + by, type));
}

/** The index of every column reference, repeats included. */
export function columnUses(expr: Expr, into: number[] = []): number[] {
  if (expr.kind === 'column') into.push(expr.index);
  for (const child of childrenOf(expr)) columnUses(child, into);
  return into;
}

/** The parts of a condition that must all be TRUE; none for the literal TRUE. */
export function conjunctsOf(expr: Expr): Expr[] {
  if (expr.kind === 'literal' && expr.value === true) return [];
  return expr.kind === 'call' && expr.name === 'AND' ? expr.args.flatMap(conjunctsOf) : [expr];
}

export function conjunction(conjuncts: readonly Expr[]): Expr {
  return conjuncts.length > 1 ? callOf('AND', conjuncts, BOOLEAN) : (conjuncts[0] ?? literal(true, BOOLEAN));
}

/** Text that is equal for equal expressions. */
export function exprKey(expr: Expr): string {
  if (expr.kind === 'column') return `$${expr.index}`;
  if (expr.kind === 'literal') return `${formatType(expr.type)} ${identityOf(expr.value)}`;
  const label = 'name' in expr ? identityOf(expr.name) : expr.kind === 'field' ? expr.index : formatType(expr.type);
  return `${expr.kind === 'cast' ? expr.mode : expr.kind} ${label}(${childrenOf(expr).map(exprKey).join(',')})`;
}

/** An aggregate's argument, which is NULL, and so cannot fail, for a row that the call's FILTER leaves out. */
export function filtered(arg: Expr, filter: Expr | undefined): Expr {
  return filter ? caseOf([[filter, arg]], literal(null, arg.type)) : arg;
}

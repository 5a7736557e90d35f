import { MillraceError, type Value } from '@millrace/model';
import { findFunction } from '../functions/registry.js';
import type { CallExpr, CaseExpr, Expr } from '../plan.js';
import { evaluateConstant } from './compile.js';
import { childrenOf, literal, mapChildren } from './tree.js';

/** A computed constant that is larger than this stays a call, which keeps stored plans small. */
const foldedLengthMax = 65_536;

/** Evaluates what is constant. With `nowMs`, the clock is a constant too. What would throw is left for run time. */
export function foldConstants(expr: Expr, nowMs?: number): Expr {
  return foldNode(
    mapChildren(expr, (child) => foldConstants(child, nowMs)),
    nowMs,
  );
}

/** Folds one node whose children are folded. */
export function foldNode(expr: Expr, nowMs?: number): Expr {
  if (expr.kind === 'literal' || expr.kind === 'column' || expr.kind === 'user-call') return expr;
  if (expr.kind === 'case') return foldCase(expr);
  if (expr.kind === 'call') {
    if (expr.name === 'AND' || expr.name === 'OR') return foldLogic(expr);
    const known = findFunction(expr.name);
    if (!known || known.varies === 'chance' || (known.varies === 'clock' && nowMs === undefined)) return expr;
  }
  if (!childrenOf(expr).every((child) => child.kind === 'literal')) return expr;
  try {
    const value = evaluateConstant(expr, { clock: { now: () => nowMs ?? 0 } });
    return lengthOf(value) <= foldedLengthMax ? literal(value, expr.type) : expr;
  } catch (error) {
    if (error instanceof MillraceError) return expr;
    throw error;
  }
}

function lengthOf(value: Value): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return value.length;
  return typeof value === 'object' && value !== null ? value.reduce<number>((sum, item) => sum + lengthOf(item), 1) : 1;
}

function foldLogic(expr: CallExpr): Expr {
  const decisive = expr.name === 'OR';
  const settled = expr.args.find((arg) => arg.kind === 'literal' && arg.value === decisive);
  const args = expr.args.filter((arg) => arg.kind !== 'literal' || arg.value === null);
  return settled ?? (args.length > 1 ? { ...expr, args } : (args[0] ?? literal(!decisive, expr.type)));
}

function foldCase(expr: CaseExpr): Expr {
  const open = expr.branches.filter(({ test }) => test.kind !== 'literal' || test.value === true);
  const certain = open.findIndex(({ test }) => test.kind === 'literal');
  const branches = certain < 0 ? open : open.slice(0, certain);
  const otherwise = open[certain]?.result ?? expr.otherwise;
  return branches.length > 0 ? { ...expr, branches, otherwise } : otherwise;
}

import { MillraceError, present, quoted, type Row, type Value, valuePresenter, valueReader } from '@millrace/model';
import { findFunction } from '../functions/registry.js';
import type { CaseExpr, CastExpr, Expr, UserCallExpr, ValuesPlan } from '../plan.js';
import type { EvaluationContext, Evaluator } from './context.js';
import { converter } from './convert.js';
import { conjunctsOf, someExpr } from './tree.js';

/** Compiles to closures. The evaluator throws a coded error for a row that it cannot evaluate, and keeps no row. */
export function compileExpression(expr: Expr, context: EvaluationContext = {}): Evaluator {
  switch (expr.kind) {
    case 'column': {
      const { index } = expr;
      return (row) => row[index] as Value;
    }
    case 'literal': {
      const { value } = expr;
      return () => value;
    }
    case 'field': {
      const operand = compileExpression(expr.operand, context);
      const { index } = expr;
      return (row) => (operand(row) as Row | null)?.[index] ?? null;
    }
    case 'cast':
      return compileCast(expr, context);
    case 'case':
      return compileCase(expr, context);
    case 'user-call':
      return compileUserCall(expr, context);
    case 'call': {
      const args = expr.args.map((arg) => compileExpression(arg, context));
      return present(findFunction(expr.name), `the function ${expr.name}`).compile(expr, args, context);
    }
  }
}

/** Whether a condition is TRUE. It stops at the first conjunct that is not, so earlier ones guard later ones. */
export function compilePredicate(condition: Expr, context: EvaluationContext = {}): (row: Row) => boolean {
  const tests = conjunctsOf(condition).map((conjunct) => compileExpression(conjunct, context));
  return (row) => {
    for (const test of tests) if (test(row) !== true) return false;
    return true;
  };
}

/** Evaluates an expression that reads no column. */
export function evaluateConstant(expr: Expr, context: EvaluationContext = {}): Value {
  return expr.kind === 'literal' ? expr.value : compileExpression(expr, context)([]);
}

/** The rows of VALUES. An error names its row and column. */
export function evaluateValues(plan: ValuesPlan, context: EvaluationContext = {}): Row[] {
  return plan.rows.map((exprs, row) =>
    exprs.map((expr, index) => {
      try {
        return evaluateConstant(expr, context);
      } catch (error) {
        const column = plan.fields[index]?.name ?? '';
        throw MillraceError.from(error).within(`row ${row}, column ${quoted(column)}`, { row, column });
      }
    }),
  );
}

/** Whether the same row always gives the same result: no clock, no chance, no user's function. */
export function isDeterministic(expr: Expr): boolean {
  return !someExpr(
    expr,
    (node) => node.kind === 'user-call' || (node.kind === 'call' && !!findFunction(node.name)?.varies),
  );
}

function compileCast({ operand, type, mode }: CastExpr, context: EvaluationContext): Evaluator {
  const evaluate = compileExpression(operand, context);
  const convert = converter(operand.type, type, mode !== 'assign');
  if (mode !== 'try') return (row) => convert(evaluate(row));
  return (row) => {
    const value = evaluate(row);
    try {
      return convert(value);
    } catch (error) {
      if (error instanceof MillraceError) return null;
      throw error;
    }
  };
}

function compileCase(expr: CaseExpr, context: EvaluationContext): Evaluator {
  const branches = expr.branches.map(({ test, result }) => ({
    test: compilePredicate(test, context),
    result: compileExpression(result, context),
  }));
  const otherwise = compileExpression(expr.otherwise, context);
  return (row) => {
    for (const { test, result } of branches) if (test(row)) return result(row);
    return otherwise(row);
  };
}

function compileUserCall({ name, module, args, type }: UserCallExpr, context: EvaluationContext): Evaluator {
  const run = context.userFunction?.(name, module);
  if (!run) throw new MillraceError('FUNCTION_NOT_FOUND', `the function ${quoted(name)} is not loaded`);
  const inputs = args.map((arg) => ({ evaluate: compileExpression(arg, context), show: valuePresenter(arg.type) }));
  const read = valueReader(type);
  return (row) => {
    const values = inputs.map(({ evaluate, show }) => show(evaluate(row)));
    try {
      const result = run(...values);
      if (!(result instanceof Promise)) return read(result);
      // Nobody awaits it, and an unhandled rejection would end the process.
      result.catch(() => {});
      throw new Error('it returned a promise, but functions must be synchronous');
    } catch (error) {
      const { message } = MillraceError.from(error);
      throw new MillraceError('EVALUATION_FAILED', `the function ${quoted(name)} failed: ${message.slice(0, 1000)}`);
    }
  };
}

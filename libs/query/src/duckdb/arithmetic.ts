// Sums, differences and products of integers and decimals. DuckDB holds a decimal as its unscaled integer, and is exact.
import type { HeldType } from '@millrace/duckdb';
import { type DataType, isInteger, pow10 } from '@millrace/model';
import type { CallExpr, Expr } from '@millrace/sql';

const wholeDigitsOfIntegers: Partial<Record<DataType['kind'], number>> = {
  TINYINT: 3,
  SMALLINT: 5,
  INT: 10,
  BIGINT: 19,
};

export function scaleOf(type: DataType): number {
  return type.kind === 'DECIMAL' ? type.scale : 0;
}

/** Whether a DECIMAL has room for every value of an integer type or of another DECIMAL. */
export function holdsAll(to: DataType, from: DataType): boolean {
  const digits = from.kind === 'DECIMAL' ? from.precision - from.scale : wholeDigitsOfIntegers[from.kind];
  return (
    to.kind === 'DECIMAL' && digits !== undefined && to.precision - to.scale >= digits && to.scale >= scaleOf(from)
  );
}

/** Whether it adds, subtracts or multiplies integers or decimals, and rounds nothing. */
export function isExactOperation(expr: Expr): expr is CallExpr {
  if (expr.kind !== 'call' || !['+', '-', '*'].includes(expr.name)) return false;
  if (![expr, ...expr.args].every(({ type }) => isInteger(type) || type.kind === 'DECIMAL')) return false;
  const [left = 0, right = 0] = expr.args.map(({ type }) => scaleOf(type));
  return scaleOf(expr.type) === (expr.name === '*' ? left + right : Math.max(left, right));
}

/** The SQL of such an operation, given that of its operands as integers of the type `held`. */
export function operationSql({ name, args, type }: CallExpr, operands: readonly string[], held: HeldType): string {
  const terms = args.map((arg, index) =>
    rescaled(operands[index] as string, name === '*' ? 0 : scaleOf(type) - scaleOf(arg.type), held),
  );
  return `(${terms.join(` ${name} `)})`;
}

function rescaled(sql: string, digits: number, held: HeldType): string {
  return digits === 0 ? sql : `(${sql} * CAST('${pow10(digits)}' AS ${held}))`;
}

/**
 * The SQL of an expression in 64 bits, which is several times faster than in 128. DuckDB fails where a value does not fit
 * them, and every value that does also fits the expression's type. `plain` gives the SQL of a part as it is held.
 */
export function narrowSql(expr: Expr, plain: (part: Expr) => string | undefined): string | undefined {
  const all = (parts: readonly Expr[], sqlOf = (part: Expr) => narrowSql(part, plain)): string[] | undefined => {
    const sqls = parts.map(sqlOf);
    return sqls.includes(undefined) ? undefined : (sqls as string[]);
  };
  const { type } = expr;
  if (isExactOperation(expr) && (type.kind === 'DECIMAL' || type.kind === 'BIGINT' || type.kind === 'INT')) {
    const operands = all(expr.args);
    const sql = operands && operationSql(expr, operands, 'BIGINT');
    return sql && type.kind === 'INT' ? `CAST(CAST(${sql} AS INTEGER) AS BIGINT)` : sql;
  }
  if (
    expr.kind === 'cast' &&
    (holdsAll(type, expr.operand.type) || (type.kind === 'BIGINT' && isInteger(expr.operand.type)))
  ) {
    const operand = narrowSql(expr.operand, plain);
    return operand && rescaled(operand, scaleOf(type) - scaleOf(expr.operand.type), 'BIGINT');
  }
  if (expr.kind === 'case') {
    const tests = all(
      expr.branches.map(({ test }) => test),
      plain,
    );
    const results = all([...expr.branches.map(({ result }) => result), expr.otherwise]);
    if (!tests || !results) return undefined;
    return `(CASE ${tests.map((test, at) => `WHEN ${test} THEN ${results[at]}`).join(' ')} ELSE ${results.at(-1)} END)`;
  }
  const sql = plain(expr);
  return sql && `CAST(${sql} AS BIGINT)`;
}

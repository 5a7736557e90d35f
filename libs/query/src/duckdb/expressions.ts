import { heldLiteral, heldType, widenHeld } from '@millrace/duckdb';
import { isInteger, isText, isTimestamp } from '@millrace/model';
import { type CallExpr, type CastExpr, childrenOf, type Expr } from '@millrace/sql';
import { holdsAll, isExactOperation, operationSql } from './arithmetic.js';
import { isOpaque } from './columns.js';

/*
 * The expressions that DuckDB may evaluate: those for which it certainly gives our value. They cannot fail, so it does not
 * matter on which rows or in which order it evaluates them. All others are left to the JavaScript compiler.
 */

const listItemsMax = 1000;
const patternCharsMax = 100;
const dateFields = ['YEAR', 'QUARTER', 'MONTH', 'DAY'];

type Spelling = (args: readonly string[]) => string;

const infix = (name: string): [string, Spelling] => [name, (args) => args.join(` ${name} `)];
const postfix = (name: string): [string, Spelling] => [name, ([operand]) => `${operand} ${name}`];

const comparisons = new Map<string, Spelling>([
  ...['=', '<>', '<', '<=', '>', '>=', 'IS NOT DISTINCT FROM'].map(infix),
  ['IN', ([value, ...items]) => `${value} IN (${items.join(', ')})`],
  ['BETWEEN', ([value, low, high]) => `${value} BETWEEN ${low} AND ${high}`],
]);

const spellings = new Map<string, Spelling>([
  ...comparisons,
  ...['AND', 'OR'].map(infix),
  ...['IS NULL', 'IS NOT NULL', 'IS TRUE', 'IS FALSE'].map(postfix),
  ['NOT', ([operand]) => `NOT ${operand}`],
  ...['LIKE', '+', '-', '*'].map(infix),
  ['COALESCE', (args) => `COALESCE(${args.join(', ')})`],
]);

export function isTranslatable(expr: Expr): boolean {
  return translatesAlone(expr) && childrenOf(expr).every(isTranslatable);
}

function translatesAlone(expr: Expr): boolean {
  switch (expr.kind) {
    case 'column':
    case 'case':
      return true;
    case 'literal':
      return expr.value === null || !isOpaque(expr.type);
    case 'cast':
      return keepsValue(expr);
    case 'call':
      return translatesCall(expr);
    default:
      return false;
  }
}

function translatesCall(call: CallExpr): boolean {
  const { name, args, type } = call;
  // A DECIMAL below the greatest precision has been given room for any result.
  if (isExactOperation(call)) return type.kind === 'DECIMAL' && type.precision < 38;
  if (name === '+' || name === '-' || name === '*') return type.kind === 'DOUBLE';
  if (name === 'EXTRACT') return args[1]?.type.kind === 'DATE' && dateFields.includes(textOf(args[0]) ?? '');
  if (name === 'LIKE') {
    // DuckDB backtracks over a pattern that has a `_`.
    const pattern = args.length === 2 ? textOf(args[1]) : undefined;
    return pattern !== undefined && pattern.length <= patternCharsMax && !/[_\0]/.test(pattern);
  }
  if (!spellings.has(name) || args.length > listItemsMax) return false;
  return !comparisons.has(name) || !args.some(({ type }) => isOpaque(type));
}

function textOf(expr: Expr | undefined): string | undefined {
  return expr?.kind === 'literal' && typeof expr.value === 'string' ? expr.value : undefined;
}

const integerKinds = ['TINYINT', 'SMALLINT', 'INT', 'BIGINT'];

/** Whether every value is the same number, text or moment after the cast. */
function keepsValue({ operand: { type: from }, type: to }: CastExpr): boolean {
  if (holdsAll(to, from) || (from.kind === 'DATE' && to.kind === 'TIMESTAMP')) return true;
  if (isInteger(from)) return integerKinds.indexOf(from.kind) <= integerKinds.indexOf(to.kind);
  if (isText(from)) return to.kind === 'STRING' && to.length === undefined;
  if (isTimestamp(from) && isTimestamp(to))
    return 'precision' in from && 'precision' in to && from.precision <= to.precision;
  return from.kind === 'FLOAT' && to.kind === 'DOUBLE';
}

/** The SQL of a translatable expression. `names` gives that of each input column. */
export function translate(expr: Expr, names: readonly string[]): string {
  const sql = (part: Expr): string => translate(part, names);
  switch (expr.kind) {
    case 'column':
      return names[expr.index] as string;
    case 'literal':
      return heldLiteral(expr.type, expr.value);
    case 'cast':
      return widenHeld(expr.operand.type, expr.type, `(${sql(expr.operand)})`);
    case 'case': {
      const branches = expr.branches.map(({ test, result }) => `WHEN ${sql(test)} THEN ${sql(result)}`);
      return `(CASE ${branches.join(' ')} ELSE ${sql(expr.otherwise)} END)`;
    }
    default: {
      const { name, args, type } = expr as CallExpr;
      const held = heldType(type);
      if (isExactOperation(expr))
        return operationSql(
          expr,
          args.map((arg) => `CAST(${sql(arg)} AS ${held})`),
          held,
        );
      if (name === 'EXTRACT') return `${textOf(args[0])}(DATE '1970-01-01' + ${sql(args[1] as Expr)})`;
      return `(${(spellings.get(name) as Spelling)(args.map(sql))})`;
    }
  }
}

import { heldLiteral, heldType } from '@millrace/duckdb';
import { isInteger, isText, isTimestamp } from '@millrace/model';
import { type CallExpr, type CastExpr, childrenOf, type Expr } from '@millrace/sql';
import { isOpaque } from './columns.js';

/*
 * The expressions that DuckDB may evaluate: those that only compare and choose. They cannot fail, so it does not matter
 * on which rows or in which order it evaluates them. All others are left to the JavaScript compiler.
 */

const listItemsMax = 1000;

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

function translatesCall({ name, args }: CallExpr): boolean {
  if (!spellings.has(name) || args.length > listItemsMax) return false;
  return !comparisons.has(name) || !args.some(({ type }) => isOpaque(type));
}

const integerKinds = ['TINYINT', 'SMALLINT', 'INT', 'BIGINT'];

/** Whether every value is held as the same number or text after the cast. */
function keepsValue({ operand: { type: from }, type: to }: CastExpr): boolean {
  if (isInteger(from)) return integerKinds.indexOf(from.kind) <= integerKinds.indexOf(to.kind);
  if (isText(from)) return to.kind === 'STRING' && to.length === undefined;
  if (from.kind === 'DECIMAL')
    return to.kind === 'DECIMAL' && from.scale === to.scale && from.precision <= to.precision;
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
      return `CAST(${sql(expr.operand)} AS ${heldType(expr.type)})`;
    case 'case': {
      const branches = expr.branches.map(({ test, result }) => `WHEN ${sql(test)} THEN ${sql(result)}`);
      return `(CASE ${branches.join(' ')} ELSE ${sql(expr.otherwise)} END)`;
    }
    default: {
      const { name, args } = expr as CallExpr;
      return `(${(spellings.get(name) as Spelling)(args.map(sql))})`;
    }
  }
}

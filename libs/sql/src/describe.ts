// Expressions in words, for EXPLAIN.
import { formatType, stringifyJson, valuePresenter } from '@millrace/model';
import type { AggregateCall, Expr, SortKey, WindowCall } from './plan.js';

const lineCharsMax = 1000;
const itemsShownMax = 20;
const infixes = new Set([
  'AND',
  'OR',
  '=',
  '<>',
  '<',
  '<=',
  '>',
  '>=',
  '+',
  '-',
  '*',
  '/',
  '%',
  'LIKE',
  'IS NOT DISTINCT FROM',
]);

export function describeExpr(expr: Expr, names: readonly string[], isOperand = false): string {
  const text = (part: Expr): string => describeExpr(part, names);
  switch (expr.kind) {
    case 'column':
      return names[expr.index] ?? '?';
    case 'literal': {
      const plain = valuePresenter(expr.type)(expr.value);
      if (plain === null || expr.type.kind === 'DECIMAL') return String(plain ?? 'NULL');
      return typeof plain === 'string' ? `'${plain.replaceAll("'", "''")}'` : stringifyJson(plain);
    }
    case 'cast':
      return `${expr.mode === 'try' ? 'TRY_' : ''}CAST(${text(expr.operand)} AS ${formatType(expr.type)})`;
    case 'field': {
      const { type } = expr.operand;
      return `${text(expr.operand)}.${type.kind === 'ROW' ? type.fields[expr.index]?.name : expr.index}`;
    }
    case 'case': {
      const branches = expr.branches.map(({ test, result }) => `WHEN ${text(test)} THEN ${text(result)}`);
      return `CASE ${branches.join(' ')} ELSE ${text(expr.otherwise)} END`;
    }
    default: {
      const isInfix = expr.kind === 'call' && infixes.has(expr.name);
      const args = expr.args.slice(0, itemsShownMax).map((arg) => describeExpr(arg, names, isInfix));
      if (expr.args.length > itemsShownMax) args.push('…');
      if (!isInfix) return `${expr.name}(${args.join(', ')})`;
      return isOperand ? `(${args.join(` ${expr.name} `)})` : args.join(` ${expr.name} `);
    }
  }
}

export function describeOrder(keys: readonly SortKey[], names: readonly string[]): string {
  return keys.map(({ expr, descending }) => `${describeExpr(expr, names)}${descending ? ' DESC' : ''}`).join(', ');
}

export function describeCall(call: AggregateCall | WindowCall, names: readonly string[]): string {
  const list = (exprs: readonly Expr[]): string => exprs.map((expr) => describeExpr(expr, names)).join(', ');
  const args = list(call.args) || (call.name === 'COUNT' ? '*' : '');
  const filter = call.filter ? ` FILTER (WHERE ${list([call.filter])})` : '';
  const text = `${call.name}(${call.distinct ? 'DISTINCT ' : ''}${args})${filter}`;
  if (!('partitionBy' in call)) return text;
  const partition = call.partitionBy.length > 0 && `PARTITION BY ${list(call.partitionBy)}`;
  const order = call.orderBy.length > 0 && `ORDER BY ${describeOrder(call.orderBy, names)}`;
  return `${text} OVER (${[partition, order].filter(Boolean).join(' ')})`;
}

/** A line of a plan, cut short if it is long. */
export function shortened(text: string): string {
  return text.length > lineCharsMax ? `${text.slice(0, lineCharsMax).toWellFormed()}…` : text;
}

/** Takes the texts of its calls and its keys. */
export function describeAggregate(
  calls: readonly string[],
  keys: readonly string[],
  sets?: readonly unknown[],
): string {
  const by = keys.length > 0 && `by ${keys.join(', ')}`;
  return ['aggregate', calls.join(', '), by, sets && `in ${sets.length} grouping sets`].filter(Boolean).join(' ');
}

import { quoted } from '@millrace/model';
import { invalid, located } from '../errors.js';
import { extentOf } from '../expr/extent.js';
import { column, exprKey, someExpr } from '../expr/tree.js';
import { sqlLimits } from '../limits.js';
import type { Expr, Plan, SortKey } from '../plan.js';
import { callField, columnsOf, distinct, madeName, mapCall, oneRow, project } from '../steps.js';
import type { OrderItem, Select, SelectItem, Syntax } from '../syntax/ast.js';
import { sortKey } from './aggregate-calls.js';
import { type Environment, tooComplex } from './binding.js';
import { Deferred, type Marks } from './deferred.js';
import { bindCondition, bindValue, type ExprContext } from './expressions.js';
import { bindFrom } from './from.js';
import { Grouping } from './grouping.js';
import { type NamedColumn, relationOf, Scope } from './scope.js';
import { SubqueryJoiner } from './subqueries.js';

/** The clauses that follow GROUP BY, bound over the columns of FROM, with marks. */
interface Clauses {
  readonly items: readonly NamedColumn[];
  readonly having?: Expr;
  readonly qualify?: Expr;
  readonly order: readonly SortKey[];
}

export function bindSelect(select: Select, orderBy: readonly OrderItem[], env: Environment): Plan {
  env.binding.ignore(select.hints);
  const from = select.from ? bindFrom(select.from, env) : relationOf(oneRow);
  const deferred = new Deferred();
  const context: ExprContext = { env, scope: new Scope(from.columns), clause: 'WHERE', deferred };
  let plan = where(from.plan, select.where && bindCondition(select.where, context), deferred);
  const clauses = bindClauses(select, orderBy, context);
  let lower = (expr: Expr): Expr => expr;
  const { aggregates, groupings, edges } = deferred;
  if (select.groupBy || select.having || [aggregates, groupings, edges].some(({ items }) => items.length > 0)) {
    const keyPlace = { ...context, clause: 'GROUP BY', aliases: new Scope(clauses.items) };
    const grouping = new Grouping(plan, deferred, select.groupBy ?? [], (key) => bindGroupKey(key, keyPlace, deferred));
    lower = grouping.rewrite;
    if (clauses.having && hasMark(clauses.having, deferred.windows))
      throw invalid('HAVING cannot use a window function');
    plan = where(grouping.plan(), clauses.having && lower(clauses.having), deferred);
  }
  return output(select, clauses, withWindows(plan, lower, deferred), deferred);
}

function where(plan: Plan, condition: Expr | undefined, deferred: Deferred): Plan {
  return condition ? new SubqueryJoiner(plan, deferred.subqueries).where(condition) : plan;
}

function hasMark(expr: Expr, ...kinds: Marks<unknown>[]): boolean {
  return someExpr(expr, (node) => kinds.some((marks) => marks.indexOf(node) !== undefined));
}

function bindClauses(select: Select, orderBy: readonly OrderItem[], base: ExprContext): Clauses {
  const context: ExprContext = { ...base, clause: 'SELECT', allowsAggregates: true, windows: select.windows };
  const items: NamedColumn[] = [];
  for (const item of select.items) {
    const count = items.push(...bindItem(item, items.length, context)) + orderBy.length;
    if (count > sqlLimits.columnsMax) throw tooComplex(`has over ${sqlLimits.columnsMax} columns`);
  }
  const later = { ...context, aliases: new Scope(items) };
  return {
    items,
    having: select.having && bindCondition(select.having, { ...later, clause: 'HAVING', windows: undefined }),
    qualify: select.qualify && bindCondition(select.qualify, later),
    order: orderBy.map((item) => sortKey(bindOrderKey(item.value, later), item)),
  };
}

function bindItem(item: SelectItem, index: number, context: ExprContext): readonly NamedColumn[] {
  if (item.kind === 'star') {
    return context.env.binding.step(item.at, () => {
      const columns = context.scope.expand(item.qualifier);
      if (columns.length === 0) throw invalid('SELECT * needs a FROM clause');
      context.env.binding.spend(columns.length);
      return columns.map(({ name, expr }) => ({ name, expr }));
    });
  }
  const { value, alias } = item;
  const own = value.kind === 'name' ? value.parts.at(-1) : value.kind === 'field' ? value.name : undefined;
  return [{ name: alias ?? own ?? madeName(index), expr: bindValue(value, context) }];
}

/** The item of the select list that a whole number stands for. */
function ordinalItem(syntax: Syntax, { columns } = new Scope()): Expr | undefined {
  if (syntax.kind !== 'number' || !/^-?\d+$/.test(syntax.text)) return undefined;
  const item = columns[Number(syntax.text) - 1];
  if (item) return item.expr;
  throw located(
    invalid(`the select list has no item ${syntax.text.slice(0, 20)}; it has ${columns.length}`),
    syntax.at,
  );
}

function bindGroupKey(syntax: Syntax, context: ExprContext, { aggregates, groupings, windows }: Deferred): Expr {
  const key = ordinalItem(syntax, context.aliases) ?? bindValue(syntax, context);
  context.env.binding.spend(extentOf(key).nodes);
  if (!hasMark(key, aggregates, groupings, windows)) return key;
  throw located(invalid('GROUP BY cannot use an aggregate or a window function'), syntax.at);
}

/** Unlike in other clauses, a bare name means the select list's column before that of FROM. */
export function bindOrderKey(syntax: Syntax, context: ExprContext): Expr {
  const name = syntax.kind === 'name' && syntax.parts.length === 1 ? syntax.parts[0] : undefined;
  const named = context.aliases?.columns.filter((item) => item.name === name) ?? [];
  if (named.length > 1 && new Set(named.map((item) => exprKey(item.expr))).size > 1) {
    throw located(invalid(`the select list has several columns called ${quoted(name ?? '')}`), syntax.at);
  }
  const key = named[0]?.expr ?? ordinalItem(syntax, context.aliases) ?? bindValue(syntax, context);
  context.env.binding.spend(extentOf(key).nodes);
  return key;
}

/** A plan, and what turns a bound clause into an expression over it. Marks of subqueries remain. */
interface Lowered {
  readonly plan: Plan;
  lower(expr: Expr): Expr;
}

function withWindows(input: Plan, lower: Lowered['lower'], { windows, subqueries }: Deferred): Lowered {
  if (windows.items.length === 0) return { plan: input, lower };
  const joiner = new SubqueryJoiner(input, subqueries);
  const calls = windows.items.map((call) => mapCall(call, (expr) => joiner.lower(lower(expr))));
  const { fields } = joiner.plan;
  return {
    plan: { kind: 'window', input: joiner.plan, calls, fields: [...fields, ...calls.map(callField)] },
    lower: (expr) => windows.replace(lower(expr), (index, { type }) => column(fields.length + index, type)),
  };
}

function output(
  select: Select,
  { items, qualify, order }: Clauses,
  { plan, lower }: Lowered,
  deferred: Deferred,
): Plan {
  const joiner = new SubqueryJoiner(where(plan, qualify && lower(qualify), deferred), deferred.subqueries);
  const exprs = items.map((item) => joiner.lower(lower(item.expr)));
  const places = new Map(order.length > 0 ? exprs.map((expr, index) => [exprKey(expr), index]) : []);
  const keys = order.map((key) => {
    const expr = joiner.lower(lower(key.expr));
    return { ...key, expr: column(places.get(exprKey(expr)) ?? exprs.push(expr) - 1, expr.type) };
  });
  if (select.distinct && exprs.length > items.length)
    throw invalid('with DISTINCT, ORDER BY can only use the select list');
  const projected = project(
    joiner.plan,
    exprs,
    items.map((item) => item.name),
  );
  const input = select.distinct ? distinct(projected) : projected;
  if (keys.length === 0) return input;
  const sorted: Plan = { kind: 'sort', input, keys, fields: input.fields };
  return project(sorted, columnsOf(sorted).slice(0, items.length));
}

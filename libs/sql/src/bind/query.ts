import { type DataType, type Field, MillraceError } from '@millrace/model';
import { invalid } from '../errors.js';
import { coerce, commonTypeOf } from '../expr/coerce.js';
import { callOf, column, literal } from '../expr/tree.js';
import { BIGINT, BOOLEAN, INT } from '../expr/typing.js';
import type { Expr, Plan } from '../plan.js';
import { aggregate, columnsOf, distinct, filter, madeName, plainCall, project } from '../steps.js';
import type { OrderItem, Query, QueryBody, Syntax } from '../syntax/ast.js';
import { sortKey } from './aggregate-calls.js';
import type { Environment } from './binding.js';
import { bindValue, constantContext } from './expressions.js';
import { relationOf, renamed, Scope } from './scope.js';
import { bindOrderKey, bindSelect } from './select.js';

/** The plan of a query, before any rewriting. */
export function bindQueryPlan(query: Query, outer: Environment): Plan {
  let env = outer;
  for (const { name, columns, query: inner } of query.with) {
    const plan = env.binding.step(inner.at, () => renamed(bindQueryPlan(inner, env), columns));
    env = { ...env, named: { name, plan, previous: env.named } };
  }
  const input = bindBody(query.body, query.orderBy, env);
  const { limit, offset = 0 } = query;
  if (limit === undefined && offset === 0) return input;
  return { kind: 'limit', input, ...(limit !== undefined && { count: limit }), offset, fields: input.fields };
}

function bindBody(body: QueryBody, orderBy: readonly OrderItem[], env: Environment): Plan {
  return env.binding.step(body.at, () => {
    const plan =
      body.kind === 'select' ? bindSelect(body, orderBy, env) : sorted(bindUnordered(body, env), orderBy, env);
    env.binding.count(plan);
    return plan;
  });
}

function bindUnordered(body: Exclude<QueryBody, { kind: 'select' }>, env: Environment): Plan {
  if (body.kind === 'query') return bindQueryPlan(body, env);
  if (body.kind === 'values') return bindValues(body.rows, env);
  const operator = body.kind.toUpperCase();
  const inputs = body.inputs.map((input) => bindBody(input, [], env));
  const fields = commonFields(
    inputs.map((input) => input.fields),
    operator,
  );
  const aligned = inputs.map((input) => coerceAll(columnsOf(input), fields));
  if (body.kind === 'union') {
    const union = unionOf(inputs, aligned, fields);
    return body.all ? union : distinct(union);
  }
  if (body.all) throw new MillraceError('UNSUPPORTED', `${operator} ALL is not supported; ${operator} is`);
  const tagged = aligned.map((exprs, index) => [...exprs, literal(index, INT)]);
  return compared(body.kind, unionOf(inputs, tagged, [...fields, { name: 'INPUT', type: INT }]), inputs.length);
}

function unionOf(inputs: readonly Plan[], exprs: readonly (readonly Expr[])[], fields: readonly Field[]): Plan {
  return { kind: 'union', inputs: inputs.map((input, index) => project(input, exprs[index] ?? [])), fields };
}

/** INTERSECT keeps a row that every input has; EXCEPT one that only the first has. The last column tells the input. */
function compared(kind: 'intersect' | 'except', union: Plan, inputs: number): Plan {
  const keys = columnsOf(union).slice(0, -1);
  const tag = [column(keys.length, INT)];
  const call = kind === 'except' ? plainCall('MAX', tag, INT) : { ...plainCall('COUNT', tag, BIGINT), distinct: true };
  const wanted = literal(kind === 'except' ? 0 : BigInt(inputs), call.type);
  const kept = callOf('=', [column(keys.length, call.type), wanted], BOOLEAN);
  return project(filter(aggregate(union, keys, [call]), [kept]), keys);
}

function commonFields(lists: readonly (readonly { name?: string; type: DataType }[])[], what: string): Field[] {
  const [first = []] = lists;
  const odd = lists.find((list) => list.length !== first.length);
  if (odd) throw invalid(`the parts of ${what} must have as many columns, but have ${first.length} and ${odd.length}`);
  return first.map(({ name }, index) => ({
    name: name ?? madeName(index),
    type: commonTypeOf(
      lists.map((list) => list[index]?.type as DataType),
      `column ${index + 1} of ${what}`,
    ),
  }));
}

function coerceAll(exprs: readonly Expr[], fields: readonly Field[]): Expr[] {
  return fields.map(({ type }, index) => coerce(exprs[index] as Expr, type));
}

function bindValues(written: readonly (readonly Syntax[])[], env: Environment): Plan {
  const context = constantContext(env, 'VALUES');
  const rows = written.map((row) => row.map((value) => bindValue(value, context)));
  const fields = commonFields(
    rows.map((row) => row.map(({ type }) => ({ type }))),
    'VALUES',
  );
  return { kind: 'values', fields, rows: rows.map((row) => coerceAll(row, fields)) };
}

function sorted(input: Plan, orderBy: readonly OrderItem[], env: Environment): Plan {
  if (orderBy.length === 0) return input;
  const scope = new Scope(relationOf(input).columns);
  const keys = orderBy.map((item) =>
    sortKey(bindOrderKey(item.value, { env, scope, aliases: scope, clause: 'this ORDER BY' }), item),
  );
  return { kind: 'sort', input, keys, fields: input.fields };
}

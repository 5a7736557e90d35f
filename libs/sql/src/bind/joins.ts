import { currentSchema, indexesOf, MillraceError, quoted } from '@millrace/model';
import { invalid } from '../errors.js';
import { unify, unifyCompared } from '../expr/coerce.js';
import { callOf, caseOf, column, conjunction, conjunctsOf, literal, shiftColumns } from '../expr/tree.js';
import { BOOLEAN, processingTime } from '../expr/typing.js';
import type { Expr, Plan, ScanPlan } from '../plan.js';
import { columnsOf, filter, join, project } from '../steps.js';
import type { FromOf } from '../syntax/ast.js';
import { joinedAsOf } from './as-of.js';
import type { Environment } from './binding.js';
import { bindCondition, bindValue } from './expressions.js';
import { type NamedColumn, type Relation, relationOf, renamed, Scope } from './scope.js';
import { derivedTable, findTable, scanOf, visibleColumns } from './tables.js';
import { bindUnnest } from './unnest.js';
import { versionsOf } from './versions.js';

type Join = FromOf<'join'>;

function unsupported(message: string): MillraceError {
  return new MillraceError('UNSUPPORTED', message);
}

export function bindJoin(item: Join, env: Environment): Relation {
  const left = env.binding.bind.from(item.left, env);
  const { right } = item;
  if (right.kind === 'unnest') return joinUnnest(item, left, right, env);
  if (right.kind === 'table' && right.asOf) {
    const time = bindValue(right.asOf, { env, scope: new Scope(left.columns), clause: 'FOR SYSTEM_TIME' });
    if (time.type === processingTime) return lookupJoin(item, left, right, env);
    if (time.kind !== 'literal') return joinAsOf(item, left, right, time, env);
  }
  const other = env.binding.bind.from(right, env);
  const { columns, conjuncts } = match(item, left.columns, shifted(other.columns, left.plan), env);
  return materialised(join(item.type, left.plan, other.plan, conjuncts), columns);
}

function shifted(columns: readonly NamedColumn[], left: Plan): NamedColumn[] {
  return columns.map((named) => ({ ...named, expr: shiftColumns(named.expr, left.fields.length) }));
}

/** Makes every named column a column of the plan, so that an outer join above it can fill it with NULL. */
function materialised(input: Plan, columns: readonly NamedColumn[]): Relation {
  if (columns.every(({ expr }) => expr.kind === 'column')) return { plan: input, columns };
  const plan = project(
    input,
    columns.map(({ expr }) => expr),
    columns.map(({ name }) => name),
  );
  return { plan, columns: columns.map((named, index) => ({ ...named, expr: column(index, named.expr.type) })) };
}

/** Binds ON or USING. The columns are those of the result: USING puts one merged column first for each name. */
function match(
  { on, using, type }: Join,
  left: readonly NamedColumn[],
  right: readonly NamedColumn[],
  env: Environment,
): { columns: NamedColumn[]; conjuncts: Expr[] } {
  const tables = new Set(left.map((named) => named.table));
  const repeated = right.find(({ table }) => table !== undefined && tables.has(table))?.table;
  if (repeated !== undefined) throw invalid(`${quoted(repeated)} is in FROM twice; give one an alias`);
  const all = [...left, ...right];
  if (!using)
    return {
      columns: all,
      conjuncts: on ? conjunctsOf(bindCondition(on, { env, scope: new Scope(all), clause: 'ON' })) : [],
    };
  const sides = [new Scope(left), new Scope(right)] as const;
  const shared = (): string[] =>
    sides[0]
      .expand([])
      .map(({ name }) => name)
      .filter((name) => sides[1].resolve([name]));
  const names = new Set(using === 'natural' ? shared() : using);
  const pairs = [...names].map((name) => ({ name, pair: sides.map((side) => side.require([name])) }));
  const merged = pairs.map(({ name, pair }) => {
    const [a, b] = unify(pair, 'USING') as [Expr, Expr];
    return { name, expr: type === 'full' ? callOf('COALESCE', [a, b], a.type) : type === 'right' ? b : a };
  });
  return {
    columns: [...merged, ...all.map((named) => (names.has(named.name) ? { ...named, merged: true } : named))],
    conjuncts: pairs.map(({ pair }) => callOf('=', unifyCompared(pair, 'USING'), BOOLEAN)),
  };
}

function joinUnnest(item: Join, left: Relation, right: FromOf<'unnest'>, env: Environment): Relation {
  const outer = item.type === 'left';
  if (item.using || item.type === 'right' || item.type === 'full')
    throw unsupported('UNNEST takes a CROSS, INNER or LEFT JOIN with ON');
  const { plan, columns } = env.binding.step(right.at, () => bindUnnest(left, right, outer, env));
  const { conjuncts } = match(item, left.columns, columns.slice(left.columns.length), env);
  if (outer && conjuncts.length > 0) throw unsupported('LEFT JOIN UNNEST takes only ON TRUE');
  return { plan: filter(plan, conjuncts), columns };
}

function joinAsOf(item: Join, left: Relation, right: FromOf<'table'>, time: Expr, env: Environment): Relation {
  if (item.type === 'right' || item.type === 'full') throw unsupported('a join as of event time must be INNER or LEFT');
  const versions = env.binding.step(right.at, () => versionsOf(right, env));
  const visible = renamed(
    project(versions.plan, columnsOf(versions.plan).slice(0, versions.width)),
    right.alias?.columns,
  );
  const own = relationOf(visible, right.alias?.name ?? right.table.name).columns;
  const { columns, conjuncts } = match(item, left.columns, shifted(own, left.plan), env);
  return materialised(joinedAsOf(join(item.type, left.plan, visible, conjuncts), time, versions), columns);
}

function lookupJoin(
  item: Join,
  left: Relation,
  { table, hints, alias, at }: FromOf<'table'>,
  env: Environment,
): Relation {
  if (item.type === 'right' || item.type === 'full') throw unsupported('a lookup join must be INNER or LEFT');
  const right = env.binding.step(at, () => {
    if (derivedTable(table, env)) throw unsupported(`a lookup join needs a table, and ${quoted(table.name)} is none`);
    if (alias?.columns) throw unsupported('the table of a lookup join cannot have its columns renamed');
    return scanOf(findTable(table, env), env.binding.options(hints));
  });
  const type = item.type === 'left' ? 'left' : 'inner';
  const own = visibleColumns(right, env).map((named) => ({ ...named, table: alias?.name ?? table.name }));
  const visible = type === 'left' ? own.map((named) => ({ ...named, expr: nullUnlessFound(named.expr, right) })) : own;
  const { columns, conjuncts } = match(item, left.columns, shifted(visible, left.plan), env);
  const fields = [...left.plan.fields, ...right.fields];
  return materialised(
    { kind: 'lookup-join', type, left: left.plan, right, condition: conjunction(conjuncts), fields },
    columns,
  );
}

/** A computed column is evaluated above the join, where a row that found nothing must still give NULL for it. */
function nullUnlessFound(expr: Expr, scan: ScanPlan): Expr {
  if (expr.kind === 'column') return expr;
  const stored = columnsOf(scan);
  const [key] = indexesOf(currentSchema(scan.table), scan.table.primaryKey);
  const witnesses = key === undefined ? stored : [stored[key] as Expr];
  const missing = conjunction(witnesses.map((witness) => callOf('IS NULL', [witness], BOOLEAN)));
  return caseOf([[missing, literal(null, expr.type)]], expr);
}

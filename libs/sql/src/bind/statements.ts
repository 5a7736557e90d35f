import { type Field, isTimestamp, quoted, type TableDefinition, type Value } from '@millrace/model';
import { invalid } from '../errors.js';
import { mismatch } from '../expr/coerce.js';
import { evaluateConstant } from '../expr/compile.js';
import { describeType } from '../expr/typing.js';
import type { BoundQuery, Plan } from '../plan.js';
import { optimize } from '../rewrite/optimize.js';
import type { Query, Syntax, ViewSyntax } from '../syntax/ast.js';
import { type Binders, Binding, type Environment } from './binding.js';
import type { BindOptions } from './catalog.js';
import { bindCondition, bindExpr, bindValue, constantContext } from './expressions.js';
import { bindFrom } from './from.js';
import { bindQueryPlan } from './query.js';
import { renamed } from './scope.js';
import { allColumns, watermarkOf } from './tables.js';

const binders: Binders = {
  query: bindQueryPlan,
  from: bindFrom,
  expr: bindExpr,
  value: bindValue,
  condition: bindCondition,
};

export function environmentOf({ catalog, database }: BindOptions): Environment {
  return { binding: new Binding(catalog, binders), database };
}

export function finished(plan: Plan, env: Environment, { nowMs }: BindOptions): BoundQuery {
  return { plan: optimize(plan, nowMs), notices: [...env.binding.notices] };
}

export function bindQuery(query: Query, options: BindOptions): BoundQuery {
  const env = environmentOf(options);
  return finished(bindQueryPlan(query, env), env, options);
}

/** Binds the query of CREATE [MATERIALIZED] VIEW, with the view's column names, which must differ. */
export function bindView({ name, query, columns }: ViewSyntax, options: BindOptions): BoundQuery {
  const env = environmentOf(options);
  env.binding.openViews.add(`${name.database ?? options.database}.${name.name}`);
  return env.binding.step(name.at, () => {
    const plan = renamed(bindQueryPlan(query, env), columns);
    checkDistinctNames(plan.fields.map((field) => field.name));
    return finished(plan, env, options);
  });
}

export function checkDistinctNames(names: readonly string[]): void {
  const seen = new Set<string>();
  for (const name of names) {
    if (seen.has(name)) throw invalid(`the column ${quoted(name)} appears twice`);
    seen.add(name);
  }
}

/** Evaluates an expression that reads no table, such as an argument of CALL. */
export function evaluateArgument(syntax: Syntax, options: BindOptions): { type: Field['type']; value: Value } {
  const env = environmentOf(options);
  const expr = bindValue(syntax, constantContext(env, 'an argument'));
  return { type: expr.type, value: env.binding.step(syntax.at, () => evaluateConstant(expr)) };
}

/**
 * Checks the computed columns and the watermark of a table, as CREATE and ALTER TABLE must. Returns all its columns,
 * stored and computed, in order.
 */
export function checkTableExpressions(table: TableDefinition, options: BindOptions): Field[] {
  const env = environmentOf(options);
  const columns = allColumns(table, env);
  const watermark = watermarkOf(table, env);
  const wrong = watermark && [watermark.time, watermark.value].find(({ type }) => !isTimestamp(type));
  if (wrong) {
    const both = `${quoted(table.watermark?.column ?? '')} and its expression`;
    throw mismatch(`in the watermark: ${both} must be timestamps, not ${describeType(wrong.type)}`);
  }
  return columns.map(({ name, expr }) => ({ name, type: expr.type }));
}

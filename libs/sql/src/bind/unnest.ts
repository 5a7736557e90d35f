import type { Field } from '@millrace/model';
import { invalid } from '../errors.js';
import { mismatch } from '../expr/coerce.js';
import { describeType, INT, partsOf } from '../expr/typing.js';
import type { Expr, Plan } from '../plan.js';
import { madeName } from '../steps.js';
import type { FromOf } from '../syntax/ast.js';
import type { Environment } from './binding.js';
import { bindValue } from './expressions.js';
import { type Relation, relationOf, Scope } from './scope.js';

function unnestedFields({ type }: Expr): readonly Field[] {
  if (type.kind === 'MAP')
    return partsOf(type).map((part, index) => ({ name: index === 0 ? 'key' : 'value', type: part }));
  if (type.kind !== 'ARRAY') throw mismatch(`UNNEST takes an ARRAY or a MAP, not ${describeType(type)}`);
  return type.element.kind === 'ROW' ? type.element.fields : [{ name: madeName(0), type: type.element }];
}

/** UNNEST to the right of `left`, whose columns it may read. */
export function bindUnnest(left: Relation, item: FromOf<'unnest'>, outer: boolean, env: Environment): Relation {
  const { alias, ordinality } = item;
  const operand = bindValue(item.operand, { env, scope: new Scope(left.columns), clause: 'UNNEST' });
  const elements = unnestedFields(operand);
  const made = ordinality ? [...elements, { name: 'ORDINALITY', type: INT }] : elements;
  // As in `UNNEST(tags) AS tag`, the alias of a single column also names it.
  const names = alias?.columns ?? (alias && made[0]?.name === madeName(0) && elements.length === 1 ? [alias.name] : []);
  if (alias?.columns && names.length !== made.length) {
    throw invalid(`${names.length} column names are given for the ${made.length} columns of UNNEST`);
  }
  const fields = [...left.plan.fields, ...made.map(({ name, type }, index) => ({ name: names[index] ?? name, type }))];
  const plan: Plan = { kind: 'unnest', input: left.plan, operand, outer, ordinality, fields };
  return { plan, columns: [...left.columns, ...relationOf(plan, alias?.name).columns.slice(left.plan.fields.length)] };
}

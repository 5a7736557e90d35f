import { quoted } from '@millrace/model';
import type { OptionList } from '@millrace/schema';
import { invalid } from '../errors.js';
import { familyOf } from '../expr/typing.js';
import { millisOf } from '../functions/calendar.js';
import type { Plan } from '../plan.js';
import { oneRow } from '../steps.js';
import type { FromItem, FromOf, Syntax } from '../syntax/ast.js';
import type { Environment } from './binding.js';
import { bindValue, constantContext } from './expressions.js';
import { bindJoin } from './joins.js';
import { type Relation, relationOf, renamed } from './scope.js';
import { derivedTable, findTable, scanOf, withComputed, withWatermark } from './tables.js';
import { bindWindowFunction } from './time-windows.js';
import { bindUnnest } from './unnest.js';

export function bindFrom(item: FromItem, env: Environment): Relation {
  return env.binding.step(item.at, () => {
    const relation = bindItem(item, env);
    env.binding.count(relation.plan);
    return relation;
  });
}

function bindItem(item: FromItem, env: Environment): Relation {
  const aliased = (plan: Plan, name?: string): Relation =>
    relationOf(renamed(plan, item.alias?.columns), item.alias?.name ?? name);
  switch (item.kind) {
    case 'table':
      return aliased(bindTable(item, env), item.table.name);
    case 'query':
      return aliased(env.binding.bind.query(item.query, env));
    case 'window':
      return aliased(bindWindowFunction(item, env), item.input.kind === 'table' ? item.input.table.name : undefined);
    case 'unnest':
      return bindUnnest(relationOf(oneRow), item, false, env);
    case 'join':
      return bindJoin(item, env);
  }
}

function bindTable({ table, hints, asOf, version }: FromOf<'table'>, env: Environment): Plan {
  const options: OptionList = [
    ...env.binding.options(hints),
    ...(version === undefined ? [] : [['scan.version', version] as const]),
  ];
  const derived = derivedTable(table, env);
  if (!derived) {
    const scan = scanOf(findTable(table, env), [...options, ...timeTravel(asOf, env)]);
    return withComputed(withWatermark(scan, env), env);
  }
  if (options.length === 0 && !asOf) return derived;
  throw invalid(`${quoted(table.name)} is a view or a WITH query; OPTIONS and FOR SYSTEM_TIME apply to tables`);
}

/** FOR SYSTEM_TIME AS OF a constant means what the option does. */
function timeTravel(asOf: Syntax | undefined, env: Environment): OptionList {
  if (!asOf) return [];
  const time = asOf.kind === 'name' ? undefined : bindValue(asOf, constantContext(env, 'FOR SYSTEM_TIME'));
  if (time?.kind === 'literal' && typeof time.value === 'bigint' && familyOf(time.type) === 'moment') {
    return [['scan.timestamp-millis', String(millisOf(time.value))]];
  }
  if (time?.kind === 'literal' && typeof time.value === 'string') return [['scan.timestamp', time.value]];
  throw invalid('FOR SYSTEM_TIME AS OF takes a constant TIMESTAMP, or a processing time on the right of a join');
}

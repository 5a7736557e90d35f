import { compareValues, identityOf, type Value } from '@millrace/model';
import { unifyCompared } from '../expr/coerce.js';
import type { Evaluator } from '../expr/context.js';
import { callOf, caseOf } from '../expr/tree.js';
import { BOOLEAN } from '../expr/typing.js';
import type { Expr, LiteralExpr } from '../plan.js';
import { type Args, type Behaviour, define, type FunctionDefinition } from './define.js';

/** AND stops at FALSE, and OR at TRUE. */
function connective(decisive: boolean): Behaviour {
  return {
    lazy: (operands) => (row) => {
      let result: boolean | null = !decisive;
      for (const operand of operands) {
        const value = operand(row);
        if (value === decisive) return decisive;
        if (value === null) result = null;
      }
      return result;
    },
  };
}

function comparing(name: string, parameters: string, doc: string, behaviour: Behaviour): FunctionDefinition {
  const bind = (args: Args): Expr => callOf(name, unifyCompared(args, `the operator ${name}`), BOOLEAN);
  return define(`${name}(${parameters}) BOOLEAN`, doc, { ...behaviour, bind });
}

function comparison(name: string, doc: string, holds: (order: number) => boolean): FunctionDefinition {
  return comparing(name, 'a ANY, b ANY', doc, { run: (a: Value, b: Value) => holds(compareValues(a, b)) });
}

/** A Set tells primitives apart by itself. */
export function setKey(value: Value): unknown {
  return typeof value === 'object' && value !== null ? identityOf(value) : value;
}

function membership([subject, ...list]: readonly Evaluator[], [, ...exprs]: Args): Evaluator {
  const constants = new Set(
    exprs.filter((expr): expr is LiteralExpr => expr.kind === 'literal').map(({ value }) => setKey(value)),
  );
  const others = list.filter((_, index) => exprs[index]?.kind !== 'literal');
  const miss = constants.has(null) ? null : false;
  return (row) => {
    const value = (subject as Evaluator)(row);
    if (value === null) return null;
    if (constants.has(setKey(value))) return true;
    let result: boolean | null = miss;
    for (const other of others) {
      const candidate = other(row);
      if (candidate === null) result = null;
      else if (compareValues(value, candidate) === 0) return true;
    }
    return result;
  };
}

function between(value: Value, low: Value, high: Value): boolean | null {
  if (value === null) return null;
  if ((low !== null && compareValues(value, low) < 0) || (high !== null && compareValues(value, high) > 0))
    return false;
  return low === null || high === null ? null : true;
}

function extreme(sign: number): (...values: Value[]) => Value {
  return (...values) => values.reduce((best, value) => (compareValues(value, best) * sign > 0 ? value : best));
}

export const logicFunctions: readonly FunctionDefinition[] = [
  define('AND(operand BOOLEAN...) BOOLEAN', 'FALSE if any operand is; else NULL if any is NULL.', connective(false)),
  define('OR(operand BOOLEAN...) BOOLEAN', 'TRUE if any operand is; else NULL if any is NULL.', connective(true)),
  define('NOT(operand BOOLEAN) BOOLEAN', 'The opposite.', (value: boolean) => !value),
  comparison('=', 'Equal. NaN equals itself, and so does a NULL within a nested value.', (order) => order === 0),
  comparison('<>', 'Not equal; also `!=`.', (order) => order !== 0),
  comparison('<', 'Less. Text compares by its UTF-8 bytes.', (order) => order < 0),
  comparison('<=', 'Less or equal.', (order) => order <= 0),
  comparison('>', 'Greater.', (order) => order > 0),
  comparison('>=', 'Greater or equal.', (order) => order >= 0),
  comparing('IS NOT DISTINCT FROM', 'a ANY, b ANY', 'Equal, or both NULL; also `<=>`. Never NULL.', {
    seesNulls: true,
    run: (a: Value, b: Value) => compareValues(a, b) === 0,
  }),
  comparing('IN', 'value ANY, item ANY...', '`value [NOT] IN (item, ...)`. No match gives NULL if an item is NULL.', {
    lazy: membership,
  }),
  comparing('BETWEEN', 'value ANY, low ANY, high ANY', '`value [NOT] BETWEEN low AND high`, ends included.', {
    seesNulls: true,
    run: between,
  }),
  define('IS NULL | ISNULL(value ANY) BOOLEAN', 'Never NULL.', {
    seesNulls: true,
    run: (value: Value) => value === null,
  }),
  define('IS NOT NULL(value ANY) BOOLEAN', 'Never NULL.', { seesNulls: true, run: (value: Value) => value !== null }),
  define('IS TRUE(value BOOLEAN) BOOLEAN', 'Never NULL.', { seesNulls: true, run: (value: Value) => value === true }),
  define('IS FALSE(value BOOLEAN) BOOLEAN', 'Never NULL.', { seesNulls: true, run: (value: Value) => value === false }),
];

export const conditionalFunctions: readonly FunctionDefinition[] = [
  define('COALESCE | IFNULL | NVL(value T...) T', 'The first value that is not NULL; later ones are not evaluated.', {
    lazy: (operands) => (row) => {
      for (const operand of operands) {
        const value = operand(row);
        if (value !== null) return value;
      }
      return null;
    },
  }),
  define('NULLIF(value T, other T) T', 'NULL if the two are equal, else `value`.', {
    seesNulls: true,
    run: (value: Value, other: Value) => (compareValues(value, other) === 0 ? null : value),
  }),
  define('IF(test BOOLEAN, yes T, no T) T', '`yes` if the test is TRUE, else `no`.', {
    bind: ([test, yes, no]) => caseOf([[test, yes]], no),
  }),
  define('GREATEST(value T...) T', 'The greatest value.', extreme(1)),
  define('LEAST(value T...) T', 'The least value.', extreme(-1)),
];

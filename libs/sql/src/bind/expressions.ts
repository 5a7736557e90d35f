import { MillraceError, quoted } from '@millrace/model';
import { aggregatesByName, windowFunctionsByName } from '../aggregates/registry.js';
import { invalid, located } from '../errors.js';
import { coerce, mismatch, strayInterval, unify, unifyCompared } from '../expr/coerce.js';
import { extentOf, extentOfType } from '../expr/extent.js';
import { foldNode } from '../expr/fold.js';
import { hexLiteral, numberLiteral, temporalLiteral } from '../expr/literals.js';
import { callOf, caseOf, columnUses, literal } from '../expr/tree.js';
import { BOOLEAN, describeType, familyOf, isCastable, planType, STRING, sameType, untyped } from '../expr/typing.js';
import { findFunction } from '../functions/registry.js';
import { sqlLimits } from '../limits.js';
import type { Expr } from '../plan.js';
import type { CallSyntax, Select, Syntax } from '../syntax/ast.js';
import { bindAggregateCall, bindGrouping } from './aggregate-calls.js';
import { type Environment, tooComplex } from './binding.js';
import type { UserFunctionDefinition } from './catalog.js';
import type { Deferred } from './deferred.js';
import { bindInterval } from './intervals.js';
import { fieldOf, Scope } from './scope.js';
import { bindSubquery } from './subqueries.js';
import { bindGroupWindow, isGroupWindow } from './time-windows.js';

/** Where an expression stands, which decides what it may use. */
export interface ExprContext {
  readonly env: Environment;
  readonly scope: Scope;
  /** For errors, such as `WHERE`. */
  readonly clause: string;
  /** Present where subqueries are allowed. */
  readonly deferred?: Deferred | undefined;
  readonly allowsAggregates?: boolean;
  /** Present where window functions are allowed: the windows of the WINDOW clause. */
  readonly windows?: Select['windows'];
  /** The select list, for a name that is no column. */
  readonly aliases?: Scope;
}

/** Where an expression may read no column. */
export function constantContext(env: Environment, clause: string): ExprContext {
  return { env, scope: new Scope(), clause };
}

/** Binds an expression whose value is kept, which an INTERVAL cannot be. */
export function bindValue(syntax: Syntax, context: ExprContext): Expr {
  const expr = bindExpr(syntax, context);
  if (familyOf(expr.type) === 'interval') throw located(strayInterval(), syntax.at);
  return expr;
}

export function bindCondition(syntax: Syntax, context: ExprContext): Expr {
  const expr = bindExpr(syntax, context);
  if (expr.type === untyped || expr.type.kind === 'BOOLEAN') return coerce(expr, BOOLEAN);
  throw located(mismatch(`a condition must be BOOLEAN, not ${describeType(expr.type)}`), syntax.at);
}

export function bindExpr(syntax: Syntax, context: ExprContext): Expr {
  return context.env.binding.step(syntax.at, () => {
    const expr = foldNode(bindNode(syntax, context));
    checkExtent(expr);
    return expr;
  });
}

/** Views and WITH queries can nest an expression or a type far beyond what any one text may. */
function checkExtent(expr: Expr): void {
  const [own, type] = [extentOf(expr), extentOfType(expr.type)];
  if (own.nodes > sqlLimits.planNodesMax || own.height > sqlLimits.planDepthMax)
    throw tooComplex('has too large an expression');
  if (type.nodes > sqlLimits.typePartsMax || type.height > sqlLimits.typeDepthMax)
    throw tooComplex('has too large a type');
}

function bindNode(syntax: Syntax, context: ExprContext): Expr {
  switch (syntax.kind) {
    case 'null':
      return literal(null, untyped);
    case 'boolean':
      return literal(syntax.value, BOOLEAN);
    case 'string':
      return literal(syntax.text, STRING);
    case 'number':
      return numberLiteral(syntax.text);
    case 'hex':
      return hexLiteral(syntax.text);
    case 'date':
    case 'time':
    case 'timestamp':
      return temporalLiteral(syntax.kind, syntax.text);
    case 'interval':
      return bindInterval(bindValue(syntax.amount, context), syntax.unit, syntax.toUnit);
    case 'name':
      return bindName(syntax, context);
    case 'field':
      return fieldOf(bindExpr(syntax.operand, context), syntax.name);
    case 'cast':
      return bindCast(syntax, context);
    case 'case':
      return bindCase(syntax, context);
    case 'call':
      return bindCall(syntax, context);
    default:
      return bindSubquery(syntax, context);
  }
}

const withoutParentheses = new Set([
  'CURRENT_DATE',
  'CURRENT_TIME',
  'CURRENT_TIMESTAMP',
  'LOCALTIME',
  'LOCALTIMESTAMP',
]);

function bindName({ parts, at }: Syntax & { kind: 'name' }, { scope, aliases, env, deferred }: ExprContext): Expr {
  const found = scope.resolve(parts);
  if (found) {
    for (const index of columnUses(found)) deferred?.mentions.set(index, at);
    return found;
  }
  const word = parts.join('.').toUpperCase();
  const other = aliases?.resolve(parts) ?? (withoutParentheses.has(word) ? findFunction(word)?.bind([]) : undefined);
  if (other) return other;
  if (!env.outer?.resolve(parts)) throw scope.notFound(parts);
  const message = `a subquery cannot use the outer column ${quoted(parts.join('.'))}; write a join instead`;
  throw new MillraceError('UNSUPPORTED', message);
}

function bindCast(syntax: Syntax & { kind: 'cast' }, context: ExprContext): Expr {
  const operand = bindValue(syntax.operand, context);
  const type = planType(syntax.type);
  if (operand.type === untyped || sameType(operand.type, type)) return coerce(operand, type);
  if (!isCastable(operand.type, type))
    throw mismatch(`cannot cast ${describeType(operand.type)} to ${describeType(type)}`);
  return { kind: 'cast', type, operand, mode: syntax.safe ? 'try' : 'cast' };
}

function bindCase({ operand, branches, otherwise }: Syntax & { kind: 'case' }, context: ExprContext): Expr {
  const subject = operand && bindValue(operand, context);
  const tests = branches.map(([test]) => {
    if (!subject) return bindCondition(test, context);
    return foldNode(callOf('=', unifyCompared([subject, bindValue(test, context)], 'CASE'), BOOLEAN));
  });
  // The branches of `WHEN 1, 2 THEN` share their result.
  const bound = new Map(
    [...new Set(branches.map(([, result]) => result))].map((result) => [result, bindValue(result, context)]),
  );
  const written = branches.map(([, result]) => bound.get(result) as Expr);
  const results = unify([...written, otherwise ? bindValue(otherwise, context) : literal(null, untyped)], 'CASE');
  return caseOf(
    tests.map((test, index) => [test, results[index] as Expr]),
    results.at(-1) as Expr,
  );
}

/** What the parser makes of operators and special forms, which no user's function may replace. */
const syntaxName = /^(?:AND|OR|NOT|IN|BETWEEN|LIKE|ILIKE|NEGATE|ITEM|ARRAY|MAP|ROW|IS .*|SIMILAR TO|\W+)$/;

function bindCall(syntax: CallSyntax, context: ExprContext): Expr {
  const name = syntax.name.toUpperCase();
  const { binding, database } = context.env;
  const user = syntaxName.test(name)
    ? undefined
    : binding.catalog.userFunction?.(syntax.database ?? database, name.toLowerCase());
  const isBuiltIn = !user && syntax.database === undefined;
  const aggregate = isBuiltIn && (aggregatesByName.get(name) ?? windowFunctionsByName.get(name));
  const isKnown = user || aggregate || findFunction(name) || name.startsWith('GROUPING') || isGroupWindow(name);
  if (syntax.isStar && name !== 'COUNT' && isKnown) throw invalid(`${name} takes no *; only COUNT does`);
  if (aggregate) return bindAggregateCall(aggregate, syntax, context);
  if (isBuiltIn && (name === 'GROUPING' || name === 'GROUPING_ID')) return bindGrouping(syntax, context);
  if (isBuiltIn && isGroupWindow(name)) return bindGroupWindow(name, syntax, context);
  const scalar = isBuiltIn ? findFunction(name) : undefined;
  if (!user && !scalar) throw new MillraceError('FUNCTION_NOT_FOUND', `unknown function ${quoted(syntax.name)}`);
  if (syntax.distinct || syntax.filter || syntax.over || syntax.orderBy || syntax.ignoreNulls) {
    throw invalid(`${name} is no aggregate, so it takes no DISTINCT, FILTER, ORDER BY, IGNORE NULLS or OVER`);
  }
  if (scalar) return scalar.bind(syntax.args.map((arg) => bindExpr(arg, context)));
  if (syntax.args.length > sqlLimits.argumentsMax) throw tooComplex(`passes over ${sqlLimits.argumentsMax} arguments`);
  const { name: userName, module, type } = user as UserFunctionDefinition;
  return {
    kind: 'user-call',
    name: userName,
    module,
    type: planType(type),
    args: syntax.args.map((arg) => bindValue(arg, context)),
  };
}

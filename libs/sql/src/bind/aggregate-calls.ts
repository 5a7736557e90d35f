import { isNumeric, quoted } from '@millrace/model';
import type { Declaration } from '../aggregates/define.js';
import { windowFunctionsByName } from '../aggregates/registry.js';
import { invalid } from '../errors.js';
import { assign, exactly } from '../expr/coerce.js';
import { exprKey, literal, someExpr } from '../expr/tree.js';
import { BIGINT, dayInterval, isFloating, isTemporal, timeInterval } from '../expr/typing.js';
import type { AggregateCall, Expr, FrameBound, SortKey, WindowCall } from '../plan.js';
import { mapCall } from '../steps.js';
import type { BoundSyntax, CallSyntax, OrderItem, Select, WindowSyntax } from '../syntax/ast.js';
import type { ExprContext } from './expressions.js';

export function sortKey(expr: Expr, { descending, nullsFirst = !descending }: OrderItem): SortKey {
  return { expr, descending, nullsFirst };
}

function callKey(call: AggregateCall | WindowCall): string {
  const keyed = mapCall(call, (expr) => exprKey(expr) as unknown as Expr);
  return JSON.stringify(keyed, (_name, value) => (typeof value === 'bigint' ? String(value) : value));
}

/** Binds a call of an aggregate or a window function to a mark. */
export function bindAggregateCall(definition: Declaration, syntax: CallSyntax, context: ExprContext): Expr {
  const { bind } = context.env.binding;
  const [written] = definition.signature.names;
  const { deferred, windows } = context;
  const { over } = syntax;
  if (!over && windowFunctionsByName.has(written)) throw invalid(`${written} needs an OVER clause`);
  if (!deferred || (over ? !windows : !context.allowsAggregates)) {
    throw invalid(`the ${over ? 'window function' : 'aggregate'} ${written} cannot be used in ${context.clause}`);
  }
  const clause = over ? 'a window function' : 'an aggregate';
  const inner: ExprContext = {
    ...context,
    clause,
    windows: undefined,
    allowsAggregates: !!over,
    aliases: over && context.aliases,
  };
  const { finish, ...resolved } = definition.resolve(syntax.args.map((arg) => bind.value(arg, inner)));
  const call = {
    ...resolved,
    distinct: syntax.distinct ?? false,
    ...(syntax.filter && { filter: bind.condition(syntax.filter, inner) }),
    orderBy: bindKeys(syntax.orderBy ?? [], inner),
    ignoreNulls: syntax.ignoreNulls ?? false,
  };
  let mark: Expr;
  if (over) {
    if (syntax.orderBy) throw invalid('a window function takes its ORDER BY within OVER');
    const windowCall = { ...call, ...bindWindow(completed(over, windows ?? []), inner) };
    checkNotNested(windowCall, context);
    mark = deferred.windows.add(windowCall, call.type, callKey(windowCall));
  } else {
    mark = deferred.aggregates.add(call, call.type, callKey(call));
  }
  return finish?.(mark) ?? mark;
}

/** An alias of the select list can bring in a window function where none may be written. */
function checkNotNested(call: WindowCall, { deferred }: ExprContext): void {
  mapCall(call, (expr) => {
    if (!someExpr(expr, (node) => deferred?.windows.indexOf(node) !== undefined)) return expr;
    throw invalid('a window function cannot use the result of another; put one in a subquery');
  });
}

const groupingArgumentsMax = 63;

export function bindGrouping({ args }: CallSyntax, context: ExprContext): Expr {
  const { bind } = context.env.binding;
  if (!context.deferred || !context.allowsAggregates) throw invalid(`GROUPING cannot be used in ${context.clause}`);
  if (args.length === 0 || args.length > groupingArgumentsMax)
    throw invalid(`GROUPING takes 1 to ${groupingArgumentsMax} keys`);
  const keys = args.map((arg) =>
    bind.value(arg, { ...context, clause: 'GROUPING', allowsAggregates: false, windows: undefined }),
  );
  return context.deferred.groupings.add(keys, BIGINT, keys.map(exprKey).join());
}

function bindKeys(items: readonly OrderItem[], context: ExprContext): SortKey[] {
  const { bind } = context.env.binding;
  return items.map((item) => sortKey(bind.value(item.value, context), item));
}

/** Fills in a window from the named ones that it extends. Each may only extend an earlier one. */
function completed(written: WindowSyntax, named: Select['windows']): WindowSyntax {
  let window = written;
  for (const [name, base] of named.toReversed()) {
    if (name !== window.base) continue;
    window = {
      base: base.base,
      partitionBy: window.partitionBy.length > 0 ? window.partitionBy : base.partitionBy,
      orderBy: window.orderBy.length > 0 ? window.orderBy : base.orderBy,
      frame: window.frame ?? base.frame,
    };
  }
  if (window.base !== undefined) throw invalid(`unknown window ${quoted(window.base)}`);
  return window;
}

const boundOrder = ['unbounded-preceding', 'preceding', 'current', 'following', 'unbounded-following'];

function bindWindow(window: WindowSyntax, context: ExprContext): Pick<WindowCall, 'partitionBy' | 'orderBy' | 'frame'> {
  const { bind } = context.env.binding;
  const partitionBy = window.partitionBy.map((key) => bind.value(key, context));
  const orderBy = bindKeys(window.orderBy, context);
  if (!window.frame) return { partitionBy, orderBy };
  const { unit, start, end } = window.frame;
  const isEmpty = start.kind === 'unbounded-following' || end.kind === 'unbounded-preceding';
  if (isEmpty || boundOrder.indexOf(start.kind) > boundOrder.indexOf(end.kind))
    throw invalid('the frame ends before it starts');
  const bound = (syntax: BoundSyntax): FrameBound => {
    if (!('offset' in syntax)) return syntax;
    const amount = bind.expr(syntax.offset, context);
    const offset = unit === 'rows' ? assign(amount, BIGINT) : rangeOffset(amount, orderBy);
    if (offset?.kind === 'literal' && offset.value !== null && Number(offset.value) >= 0)
      return { kind: syntax.kind, offset };
    throw invalid(
      `the offset of a frame must be a constant, not negative, ${unit === 'rows' ? 'integer' : 'that suits the one sort key'}`,
    );
  };
  return { partitionBy, orderBy, frame: { unit, start: bound(start), end: bound(end) } };
}

function rangeOffset(amount: Expr, [key, ...others]: readonly SortKey[]): Expr | undefined {
  if (!key || others.length > 0 || amount.kind !== 'literal') return undefined;
  const { type } = key.expr;
  // An offset that was rounded to the key's scale would take in other rows.
  if (isNumeric(type)) return isFloating(type) ? assign(amount, type) : exactly(amount, type);
  const isNanos = amount.type === dayInterval || amount.type === timeInterval;
  return isNanos && isTemporal(type) ? literal(amount.value, BIGINT) : undefined;
}

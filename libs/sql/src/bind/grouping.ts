import { quoted } from '@millrace/model';
import { invalid, located } from '../errors.js';
import { coerce } from '../expr/coerce.js';
import { callOf, column, exprKey, literal, mapChildren, someExpr } from '../expr/tree.js';
import { BIGINT, INT } from '../expr/typing.js';
import { sqlLimits } from '../limits.js';
import type { AggregateCall, AggregatePlan, Expr, Plan } from '../plan.js';
import { aggregate, mapCall } from '../steps.js';
import type { GroupItem, Syntax } from '../syntax/ast.js';
import { tooComplex } from './binding.js';
import type { Deferred } from './deferred.js';
import { SubqueryJoiner } from './subqueries.js';
import { withWindowEdges } from './time-windows.js';

type KeySet = readonly number[];

function checkSets(count: number): void {
  if (count > sqlLimits.groupingSetsMax) throw tooComplex(`has over ${sqlLimits.groupingSetsMax} grouping sets`);
}

/** Every way to take one set from each list. */
function product(lists: readonly (readonly KeySet[])[]): KeySet[] {
  checkSets(lists.reduce((count, list) => count * list.length, 1));
  const always = new Set(lists.filter((list) => list.length === 1).flat(2));
  return lists
    .filter((list) => list.length > 1)
    .reduce<KeySet[]>(
      (sets, list) => sets.flatMap((set) => list.map((more) => [...new Set([...set, ...more])])),
      [[...always]],
    );
}

/** The GROUP BY of one SELECT. It makes the aggregate step, and rewrites expressions to read that step's output. */
export class Grouping {
  readonly #keys: Expr[] = [];
  readonly #keyIndexes = new Map<string, number>();
  readonly #sets: readonly KeySet[];

  constructor(
    private readonly input: Plan,
    private readonly deferred: Deferred,
    items: readonly GroupItem[],
    private readonly bindKey: (syntax: Syntax) => Expr,
  ) {
    this.#sets = product(items.map((item) => this.#setsOf(item))).map((set) => set.toSorted((a, b) => a - b));
  }

  #indexesOf(keys: readonly Syntax[]): number[] {
    const { edges } = this.deferred;
    // To group by one edge of a session is to group by both.
    const withEdges = (expr: Expr): Expr[] =>
      edges.indexOf(expr) === undefined ? [expr] : edges.items.map((_, index) => edges.markOf(index, expr.type));
    return keys
      .flatMap((syntax) => withEdges(this.bindKey(syntax)))
      .map((expr) => {
        const key = exprKey(expr);
        if (!this.#keyIndexes.has(key)) this.#keyIndexes.set(key, this.#keys.push(expr) - 1);
        if (this.#keys.length > sqlLimits.groupKeysMax)
          throw tooComplex(`groups by over ${sqlLimits.groupKeysMax} keys`);
        return this.#keyIndexes.get(key) as number;
      });
  }

  #setsOf(item: GroupItem): KeySet[] {
    if (item.kind === 'keys') return [[...new Set(this.#indexesOf(item.keys))]];
    if (item.kind === 'sets') {
      const sets: KeySet[] = [];
      for (const inner of item.items) checkSets(sets.push(...this.#setsOf(inner)));
      return sets;
    }
    checkSets(item.parts.length + 1);
    const parts = item.parts.map((part) => this.#indexesOf(part));
    if (item.kind === 'cube') return product(parts.map((part) => [part, []]));
    const prefixes: KeySet[] = [[]];
    for (const part of parts) prefixes.unshift([...new Set([...(prefixes[0] as KeySet), ...part])]);
    return prefixes;
  }

  plan(): Plan {
    const joiner = new SubqueryJoiner(this.input, this.deferred.subqueries);
    const keys = this.#keys.map(joiner.lower);
    const calls = this.deferred.aggregates.items.map((call) => mapCall(call, joiner.lower));
    const plan = this.#windowed(joiner.plan, keys, calls);
    if (this.#sets.length === 1) return plan;
    return { ...plan, groupingSets: this.#sets, fields: [...plan.fields, { name: 'GROUPING_SET', type: INT }] };
  }

  /** The other keys partition a session. */
  #windowed(input: Plan, keys: readonly Expr[], calls: readonly AggregateCall[]): AggregatePlan {
    const { edges } = this.deferred;
    const [window] = edges.items;
    if (!window) return aggregate(input, keys, calls);
    const others = keys.filter((key) => !someExpr(key, (node) => edges.indexOf(node) !== undefined));
    const lower = (key: Expr): Expr =>
      edges.replace(key, (index, { type }) => column(input.fields.length + index, type));
    return aggregate(withWindowEdges(input, window, others), keys.map(lower), calls);
  }

  /** Turns an expression over the input into one over the aggregate. A column outside any key is an error. */
  readonly rewrite = (expr: Expr): Expr => {
    const key = this.#keyIndexes.get(exprKey(expr));
    if (key !== undefined) return column(key, expr.type);
    const { aggregates, groupings, edges, mentions } = this.deferred;
    if (edges.indexOf(expr) !== undefined) throw invalid("a window's edge needs the same window in GROUP BY");
    const call = aggregates.indexOf(expr);
    if (call !== undefined) return column(this.#keys.length + call, expr.type);
    const grouped = groupings.items[groupings.indexOf(expr) ?? -1];
    if (grouped) return this.#groupingBits(grouped);
    // A constant within an expression stays one even if it is a key: a function may need it to be.
    if (expr.kind !== 'column')
      return mapChildren(expr, (child) => (child.kind === 'literal' ? child : this.rewrite(child)));
    const name = quoted(this.input.fields[expr.index]?.name ?? '');
    const error = invalid(`the column ${name} must be in GROUP BY, or within an aggregate`);
    const at = mentions.get(expr.index);
    throw at ? located(error, at) : error;
  };

  #groupingBits(args: readonly Expr[]): Expr {
    const keys = args.map((arg) => this.#keyIndexes.get(exprKey(arg)) ?? -1);
    if (keys.includes(-1)) throw invalid('the arguments of GROUPING must be keys of GROUP BY');
    if (this.#sets.length === 1) return literal(0n, BIGINT);
    const bits = this.#sets.map((set) => keys.reduce((sum, key) => sum * 2n + (set.includes(key) ? 0n : 1n), 0n));
    const setIndex = column(this.#keys.length + this.deferred.aggregates.items.length, INT);
    const place = callOf('+', [coerce(setIndex, BIGINT), literal(1n, BIGINT)], BIGINT);
    return callOf('ITEM', [literal(bits, { kind: 'ARRAY', element: BIGINT }), place], BIGINT);
  }
}

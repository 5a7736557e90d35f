import type { DataType } from '@millrace/model';
import type { SourceLocation } from '../errors.js';
import { callOf, mapChildren } from '../expr/tree.js';
import type { AggregateCall, Expr, Plan, WindowCall } from '../plan.js';
import type { TimeWindow } from './time-windows.js';

export interface Subquery {
  /** The mark of `in` has the value to look for as its argument. */
  readonly form: 'scalar' | 'exists' | 'in';
  readonly plan: Plan;
}

/**
 * The calls of one kind that a SELECT makes, whose values come from a step that is built only once all its clauses are
 * bound. Until then each stands in its expression as a mark: a call of a name that no function has.
 */
export class Marks<Item> {
  readonly items: Item[] = [];
  readonly #indexes = new Map<string, number>();

  constructor(private readonly prefix: string) {}

  /** Items with equal keys share a mark. */
  add(item: Item, type: DataType, key = String(this.items.length), args: readonly Expr[] = []): Expr {
    if (!this.#indexes.has(key)) this.#indexes.set(key, this.items.push(item) - 1);
    return callOf(`${this.prefix}${this.#indexes.get(key)}`, args, type);
  }

  markOf(index: number, type: DataType): Expr {
    return callOf(`${this.prefix}${index}`, [], type);
  }

  /** The place in `items` of what a mark stands for; undefined for any other expression. */
  indexOf(expr: Expr): number | undefined {
    return expr.kind === 'call' && expr.name.startsWith(this.prefix)
      ? Number(expr.name.slice(this.prefix.length))
      : undefined;
  }

  /** Replaces the marks in an expression, innermost first. */
  replace(expr: Expr, by: (index: number, mark: Expr) => Expr): Expr {
    if (this.items.length === 0) return expr;
    const node = mapChildren(expr, (child) => this.replace(child, by));
    const index = this.indexOf(node);
    return index === undefined ? node : by(index, node);
  }
}

export class Deferred {
  readonly aggregates = new Marks<AggregateCall>('#aggregate ');
  /** The arguments of each GROUPING call. */
  readonly groupings = new Marks<readonly Expr[]>('#grouping ');
  /** The columns that a window in GROUP BY adds, in their order. */
  readonly edges = new Marks<TimeWindow>('#edge ');
  readonly windows = new Marks<WindowCall>('#window ');
  readonly subqueries = new Marks<Subquery>('#subquery ');
  /** Where each column was last named, for the error that it is not grouped. */
  readonly mentions = new Map<number, SourceLocation>();
}

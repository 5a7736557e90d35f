import type { Row, Value } from '@millrace/model';
import {
  type AggregateCall,
  aggregateOf,
  compareRows,
  compileExpression,
  compilePredicate,
  type EvaluationContext,
  type Fold,
  foldFactory,
  orderOf,
  rowArgumentsOf,
  type SortColumn,
} from '@millrace/sql';

/** Gives what a row brings to an aggregate, or undefined when the aggregate skips the row. */
type Reader = (row: Row) => Value | undefined;

/** One aggregate call over the rows of one group or frame. */
export class Accumulator {
  constructor(
    private readonly read: Reader,
    private readonly fold: Fold,
  ) {}

  get canRemove(): boolean {
    return this.fold.remove !== undefined;
  }

  add(row: Row): void {
    const value = this.read(row);
    if (value !== undefined) this.fold.add(value);
  }

  remove(row: Row): void {
    const value = this.read(row);
    if (value !== undefined) this.fold.remove?.(value);
  }

  result(): Value {
    return this.fold.result();
  }
}

export function accumulatorFactory(call: AggregateCall, context: EvaluationContext): () => Accumulator {
  const read = readerOf(call, context);
  const create = foldFactory(call);
  // A window's ORDER BY has already put its rows in order.
  if (call.orderBy.length === 0 || 'partitionBy' in call) return () => new Accumulator(read, create());
  const keys = call.orderBy.map(({ expr }) => compileExpression(expr, context));
  const readKeyed: Reader = (row) => {
    const value = read(row);
    return value === undefined ? undefined : [value, ...keys.map((key) => key(row))];
  };
  const order = orderOf(call, 1);
  return () => new Accumulator(readKeyed, new Ordered(order, create));
}

function readerOf(call: AggregateCall, context: EvaluationContext): Reader {
  const { filter } = call;
  const args = rowArgumentsOf(call).map((arg) => compileExpression(arg, context));
  const keepsNulls = aggregateOf(call).keepsNulls?.(call);
  const [only] = args;
  const read: Reader =
    only && args.length === 1
      ? (row) => only(row) ?? (keepsNulls ? null : undefined)
      : (row) => {
          const values = args.map((arg) => arg(row));
          return !keepsNulls && values.includes(null) ? undefined : values;
        };
  if (!filter) return read;
  const holds = compilePredicate(filter, context);
  return (row) => (holds(row) ? read(row) : undefined);
}

/** Takes a value followed by its sort keys, and folds the values in that order. Ties keep the order of their arrival. */
class Ordered implements Fold {
  readonly #entries: Row[] = [];

  constructor(
    private readonly order: readonly SortColumn[],
    private readonly create: () => Fold,
  ) {}

  add(entry: Value): void {
    this.#entries.push(entry as Row);
  }

  result(): Value {
    const fold = this.create();
    for (const [value] of this.#entries.sort((a, b) => compareRows(this.order, a, b))) fold.add(value as Value);
    return fold.result();
  }
}

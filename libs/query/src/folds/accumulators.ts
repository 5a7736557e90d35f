import { compareValues, type Row, type Value } from '@millrace/model';
import { type AggregateName, compileExpression, compilePredicate, type EvaluationContext } from '@millrace/sql';
import { type Call, Count, type Fold, IntegerTotal, integerTotal, Moments } from './totals.js';
import { BitmapBuilder, BitmapCombiner, Choice, Collection, Distinct, Ordered, refuseSecond } from './values.js';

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

export function accumulatorFactory(call: Call, context: EvaluationContext): () => Accumulator {
  const read = readerOf(call, context);
  const plain = foldFactory(call);
  const create = call.distinct ? (): Fold => new Distinct(plain()) : plain;
  // A window's ORDER BY has already put its rows in order.
  if (call.orderBy.length === 0 || 'partitionBy' in call) return () => new Accumulator(read, create());
  const keys = call.orderBy.map(({ expr }) => compileExpression(expr, context));
  const readKeyed: Reader = (row) => {
    const value = read(row);
    return value === undefined ? undefined : [value, ...keys.map((key) => key(row))];
  };
  return () => new Accumulator(readKeyed, new Ordered(call.orderBy, create));
}

function readerOf(call: Call, context: EvaluationContext): Reader {
  const { name, filter, ignoreNulls } = call;
  const args = (name === 'LISTAGG' ? call.args.slice(0, 1) : call.args).map((arg) => compileExpression(arg, context));
  const isEdge = (name === 'FIRST_VALUE' || name === 'LAST_VALUE') && 'partitionBy' in call;
  const keepsNulls = name === 'SINGLE_VALUE' || (!ignoreNulls && (isEdge || name === 'ARRAY_AGG'));
  const [only] = args;
  const read: Reader =
    only && args.length === 1
      ? (row) => only(row) ?? (keepsNulls ? null : undefined)
      : (row) => {
          const values = args.map((arg) => arg(row));
          return values.includes(null) ? undefined : values;
        };
  if (!filter) return read;
  const holds = compilePredicate(filter, context);
  return (row) => (holds(row) ? read(row) : undefined);
}

const isLess = (value: Value, kept: Value): boolean => compareValues(value, kept) < 0;
const isGreater = (value: Value, kept: Value): boolean => compareValues(value, kept) > 0;

function foldFactory(call: Call): () => Fold {
  const name = call.name as AggregateName;
  const choice = (replaces: (value: Value, kept: Value) => boolean) => (): Fold => new Choice(replaces);
  switch (name) {
    case 'COUNT':
      return () => new Count();
    case 'SUM':
    case 'AVG': {
      const total = integerTotal(call);
      return call.type.kind === 'DOUBLE' ? () => new Moments(name) : () => new IntegerTotal(total);
    }
    case 'STDDEV_POP':
    case 'STDDEV_SAMP':
    case 'VAR_POP':
    case 'VAR_SAMP':
      return () => new Moments(name);
    case 'MIN':
    case 'BOOL_AND':
      return choice(isLess);
    case 'MAX':
    case 'BOOL_OR':
      return choice(isGreater);
    case 'FIRST_VALUE':
      return choice(() => false);
    case 'LAST_VALUE':
      return choice(() => true);
    case 'SINGLE_VALUE':
      return choice(refuseSecond);
    case 'ARRAY_AGG':
      return () => new Collection();
    case 'LISTAGG': {
      const separator = call.args[1]?.kind === 'literal' ? call.args[1].value : null;
      return () => new Collection((separator as string | null) ?? '');
    }
    case 'RB_BUILD_AGG':
      return () => new BitmapBuilder();
    case 'RB_OR_AGG':
      return () => new BitmapCombiner('orInPlace');
    case 'RB_AND_AGG':
      return () => new BitmapCombiner('andInPlace');
    case 'RB_XOR_AGG':
      return () => new BitmapCombiner('xorInPlace');
  }
}

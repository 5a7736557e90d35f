// Counts, sums and means. They are exact, so a retraction takes back just what was added.
import {
  type DataType,
  divideHalfUp,
  isInteger,
  MillraceError,
  pow10,
  type Row,
  rangeChecker,
  type Value,
} from '@millrace/model';
import { coerce } from '../expr/coerce.js';
import { BIGINT, DOUBLE } from '../expr/typing.js';
import type { Args } from '../functions/define.js';
import type { AggregateCall, Expr } from '../plan.js';
import { type AggregateBehaviour, type Declaration, type DuckDbForm, defineAggregate, sameInDuckDb } from './define.js';
import { nearestDouble } from './exact-sum.js';
import { summarized } from './folds.js';
import type { Gatherer, Summary } from './job-state.js';
import { doubleTotal } from './statistics.js';

class Count implements Gatherer<number> {
  #count = 0;

  add(_value: Value, weight: number): void {
    this.#count += weight;
  }

  save(): number {
    return this.#count;
  }
}

const count: Summary<number> = {
  kind: 'summary',
  gather: () => new Count(),
  merge: (total, part) => total + part,
  result: (total) => BigInt(Math.max(0, total)),
};

type CountedSum = readonly [count: number, sum: bigint];

/** Adds up integers, or booleans as 0 and 1. */
class IntegerSum implements Gatherer<CountedSum> {
  #count = 0;
  #sum = 0n;

  add(value: Value, weight: number): void {
    const term = typeof value === 'bigint' ? value : BigInt(value as boolean);
    this.#count += weight;
    this.#sum += weight === 1 ? term : term * BigInt(weight);
  }

  save(): CountedSum {
    return [this.#count, this.#sum];
  }
}

/** `result` is not called for no rows, which give NULL. */
export function countedSum(result: (sum: bigint, count: bigint) => Value): Summary<CountedSum> {
  return {
    kind: 'summary',
    gather: () => new IntegerSum(),
    merge: ([rows, sum], [moreRows, more]) => [rows + moreRows, sum + more],
    result: ([rows, sum]) => (rows > 0 ? result(sum, BigInt(rows)) : null),
  };
}

/** Makes the sum or the mean of integers or decimals from their exact sum and their count. */
function integerTotal({ name, type, args }: AggregateCall, isMean: boolean): (sum: bigint, count: bigint) => Value {
  const check = rangeChecker(type);
  const scaleOf = (of = type): number => (of.kind === 'DECIMAL' ? of.scale : 0);
  const unit = pow10(scaleOf(type) - scaleOf(args[0]?.type));
  const total = (sum: bigint, rows: bigint): Value => {
    if (!isMean) return sum;
    if (type.kind === 'DECIMAL') return divideHalfUp(sum * unit, rows);
    return type.kind === 'BIGINT' ? sum / rows : Number(sum / rows);
  };
  return (sum, rows) => {
    try {
      return rows === 0n ? null : check(total(sum, rows));
    } catch (error) {
      throw MillraceError.from(error).within(name);
    }
  };
}

const sumPart = { aggregate: 'SUM', type: { kind: 'DECIMAL', precision: 38, scale: 0 }, merge: 'SUM' } as const;
const countPart = { aggregate: 'COUNT', type: BIGINT, merge: 'SUM' };
/** Ten billion values of this many digits still add up within 128 bits. */
const summedDigitsMax = 28;
const digitBits = 62n;

function totalInDuckDb(call: AggregateCall, isMean: boolean): DuckDbForm | undefined {
  const { type } = call.args[0] as Expr;
  if (type.kind === 'DOUBLE') return call.distinct ? undefined : doubleTotalInDuckDb(isMean);
  if (type.kind === 'DECIMAL' && type.precision > summedDigitsMax) return undefined;
  if (!isMean && call.type.kind === 'DECIMAL') return { parts: [{ ...sumPart, type: call.type }] };
  const total = integerTotal(call, isMean);
  return { parts: [sumPart, countPart], finish: (row, at) => total(row[at] as bigint, row[at + 1] as bigint) };
}

/**
 * DuckDB's own sums of doubles depend on the order of the rows. So it sums three integers for each double: its whole
 * part and two further digits of 62 bits.
 */
function doubleTotalInDuckDb(isMean: boolean): DuckDbForm {
  const base = `${2n ** digitBits}::DOUBLE`;
  const digit = (value: string, depth: number): string =>
    depth === 0 ? value : digit(`((${value} - trunc(${value})) * ${base})`, depth - 1);
  const fits = (value: string): string => `abs(${value}) < ${base} AND ${digit(value, 2)} = trunc(${digit(value, 2)})`;
  const sums = [0, 1, 2].map((depth) => ({
    ...sumPart,
    of: (value: string) => `TRY_CAST(trunc(${digit(value, depth)}) AS BIGINT)`,
  }));
  const misfits = { ...countPart, of: (value: string) => `CASE WHEN NOT (${fits(value)}) THEN 1 END` };
  const finish = (row: Row, at: number): Value => {
    const [high = 0n, middle = 0n, low = 0n, rows = 0n] = row.slice(at, at + 4) as bigint[];
    if (rows === 0n) return null;
    const units = (((high << digitBits) + middle) << digitBits) + low;
    return nearestDouble(units, -2 * Number(digitBits), isMean ? rows : 1n);
  };
  return { parts: [...sums, countPart, misfits], finish, countsMisfits: true };
}

function totalling(isMean: boolean): AggregateBehaviour {
  return {
    ...summarized((call) =>
      call.type.kind === 'DOUBLE' ? doubleTotal(isMean) : countedSum(integerTotal(call, isMean)),
    ),
    duckDb: (call) => totalInDuckDb(call, isMean),
    isLight: true,
  };
}

function widened([value]: Args, scaleMin: number): { args: Expr[]; type: DataType } {
  const { type } = value;
  if (type.kind === 'DECIMAL') {
    return { args: [value], type: { kind: 'DECIMAL', precision: 38, scale: Math.max(type.scale, scaleMin) } };
  }
  const wide = isInteger(type) ? BIGINT : DOUBLE;
  return { args: [coerce(value, wide)], type: wide };
}

export const totalAggregates: readonly Declaration[] = [
  defineAggregate('COUNT(value ANY?...) BIGINT', 'Rows in which no argument is NULL; `COUNT(*)` counts all.', {
    ...summarized(() => count),
    duckDb: (call, hasNested) =>
      call.args.length > 1 || (call.distinct && hasNested) ? undefined : sameInDuckDb(call, 'SUM'),
    columnFunction: 'sum',
    isLight: true,
  }),
  defineAggregate('SUM(value NUMBER) BIGINT, DOUBLE or DECIMAL(38, s)', 'The sum. Overflow is an error.', {
    ...totalling(false),
    refine: (args) => widened(args, 0),
    columnFunction: 'sum',
  }),
  defineAggregate(
    'AVG(value NUMBER) the integer type, DOUBLE or DECIMAL(38, max(s, 6))',
    'The mean. As in Flink, the mean of integers is truncated.',
    {
      ...totalling(true),
      refine: (args) => (isInteger(args[0].type) ? { ...widened(args, 0), type: args[0].type } : widened(args, 6)),
    },
  ),
];

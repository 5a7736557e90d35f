import type { DataType, Row, Value } from '@millrace/model';
import type { Expr } from '@millrace/sql';
import { type Flow, inJavaScript } from '../flow.js';
import { nearestDouble } from '../folds/exact-sum.js';
import { type Call, integerTotal } from '../folds/totals.js';
import { mapRows } from '../pages.js';
import { columnType, isOpaque } from './columns.js';
import type { Operands } from './operands.js';

export interface Part {
  readonly sql: string;
  readonly type: DataType;
  /** The aggregate that makes it from its own results for smaller groups. */
  readonly merge?: string;
}

/** One output column of a DuckDB step. With `finish`, it is made from several, starting at `row[at]`. */
export interface Output {
  readonly parts: readonly Part[];
  readonly type: DataType;
  readonly finish?: (row: Row, at: number) => Value;
}

const bigint: DataType = { kind: 'BIGINT' };
const hugeint: DataType = { kind: 'DECIMAL', precision: 38, scale: 0 };
/** Ten billion values of this many digits still add up within 128 bits. */
const summedDigitsMax = 28;
const digitBits = 62n;

export function plainOutput(sql: string, type: DataType): Output {
  return { parts: [{ sql, type }], type };
}

/** Whether DuckDB computes the aggregate exactly. Its sums of doubles depend on the order of the rows. */
export function isNativeAggregate({ name, args, distinct }: Call): boolean {
  const type = args[0]?.type;
  if (!type) return name === 'COUNT';
  switch (name) {
    case 'COUNT':
      return args.length === 1 && !(distinct && isOpaque(type));
    case 'SUM':
    case 'AVG':
      return type.kind === 'BIGINT' || (type.kind === 'DECIMAL' && type.precision <= summedDigitsMax);
    case 'MIN':
    case 'MAX':
      return !isOpaque(type);
    default:
      return name === 'BOOL_AND' || name === 'BOOL_OR';
  }
}

/** `over` is the window clause, if there is one. */
export function aggregateOutput(call: Call, operands: Operands, over = ''): Output {
  const arg = `${call.distinct ? 'DISTINCT ' : ''}${operands.value(filteredArgument(call))}`;
  const apply = (name: string): string => `${name}(${arg})${over}`;
  if (call.name !== 'SUM' && call.name !== 'AVG') {
    const sql = `CAST(${apply(call.name)} AS ${columnType(call.type)})`;
    return { parts: [{ sql, type: call.type, merge: call.name === 'COUNT' ? 'SUM' : call.name }], type: call.type };
  }
  const total = integerTotal(call);
  const parts = [
    { sql: apply('SUM'), type: hugeint, merge: 'SUM' },
    { sql: apply('COUNT'), type: bigint, merge: 'SUM' },
  ];
  return { parts, type: call.type, finish: (row, at) => total(row[at] as bigint, row[at + 1] as bigint) };
}

export function isDoubleTotal({ name, args, distinct }: Call): boolean {
  return (name === 'SUM' || name === 'AVG') && args[0]?.type.kind === 'DOUBLE' && !distinct;
}

/**
 * The SUM or AVG of doubles, from exact sums of three integers for each: its whole part and two further digits of 62
 * bits. The last part counts the values that do not fit in those, and the result is right only if there are none.
 */
export function doubleTotalOutput(call: Call, operands: Operands): Output {
  const whole = operands.value(filteredArgument(call));
  const below = (value: string): string => `((${value} - trunc(${value})) * ${2n ** digitBits}::DOUBLE)`;
  const digits = [whole, below(whole), below(below(whole))];
  const fits = `abs(${whole}) < ${2n ** digitBits}::DOUBLE AND ${digits[2]} = trunc(${digits[2]})`;
  const parts = [
    ...digits.map((digit) => ({ sql: `SUM(TRY_CAST(trunc(${digit}) AS BIGINT))`, type: hugeint, merge: 'SUM' })),
    { sql: `COUNT(${whole})`, type: bigint, merge: 'SUM' },
    { sql: `COUNT(CASE WHEN NOT (${fits}) THEN 1 END)`, type: bigint, merge: 'SUM' },
  ];
  const finish = (row: Row, at: number): Value => {
    const [high = 0n, middle = 0n, low = 0n, count = 0n] = row.slice(at, at + 4) as bigint[];
    if (count === 0n) return null;
    const units = (((high << digitBits) + middle) << digitBits) + low;
    return nearestDouble(units, -2 * Number(digitBits), call.name === 'AVG' ? count : 1n);
  };
  return { parts, type: call.type, finish };
}

/** These aggregates skip NULL, so that is what a row which fails the filter gives. Its argument is not evaluated. */
function filteredArgument({ args, filter }: Call): Expr {
  const [result = { kind: 'literal', type: { kind: 'BOOLEAN' }, value: true }] = args;
  if (!filter) return result;
  const { type } = result;
  return {
    kind: 'case',
    type,
    branches: [{ test: filter, result }],
    otherwise: { kind: 'literal', type, value: null },
  };
}

/** Turns a flow of the outputs' parts into one of the outputs. */
export function finished(flow: Flow, outputs: readonly Output[]): Flow {
  if (!outputs.some(({ finish }) => finish)) return flow;
  let next = 0;
  const readers = outputs.map(({ parts, finish }) => {
    const at = next;
    next += parts.length;
    return (row: Row): Value => (finish ? finish(row, at) : (row[at] as Value));
  });
  const types = outputs.map(({ type }) => type);
  return inJavaScript(flow, { types }, (pages) => mapRows(pages, (row) => readers.map((read) => read(row))));
}

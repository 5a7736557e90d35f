import { heldLiteral, heldType } from '@millrace/duckdb';
import { type DataType, MillraceError, msPerDay, nanosPerMs, typesOf } from '@millrace/model';
import {
  aggregateOf,
  column,
  type FrameBound,
  type WindowCall,
  type WindowPlan,
  windowFunctionsByName,
} from '@millrace/sql';
import { aggregateOutput, duckDbFormOf, finished, type Output, plainOutput } from '../duckdb/calls.js';
import { columnNames, selectList } from '../duckdb/columns.js';
import { direction, Operands } from '../duckdb/operands.js';
import { type Flow, inDuckDb, inJavaScript } from '../flow.js';
import { foldFrames } from '../folds/frames.js';
import { projectFlow } from './rows.js';

const rowNumber: DataType = { kind: 'BIGINT' };
/** More rows than any frame can hold, and few enough that adding a row's number to it cannot overflow. */
const frameRowsMax = 2n ** 48n;

/** DuckDB computes the calls that it can at once. For each other it finds the frames, and JavaScript folds them. */
export function windowFlow({ calls, fields }: WindowPlan, input: Flow, describe: (call: WindowCall) => string): Flow {
  const [native, folded] = [calls.filter(isNative), calls.filter((call) => !isNative(call))];
  const label = (some: readonly WindowCall[]) => (): string => `window ${some.map(describe).join(', ')}`;
  let flow = native.length > 0 ? nativeWindow(native, input, label(native)) : input;
  for (const call of folded) flow = foldedWindow(call, flow, label([call]));
  const [width, computed] = [input.types.length, [...native, ...folded]];
  if (computed.every((call, index) => call === calls[index])) return flow;
  const placeOf = (index: number): number =>
    index < width ? index : width + computed.indexOf(calls[index - width] as WindowCall);
  const exprs = fields.map(({ type }, index) => column(placeOf(index), type));
  return projectFlow(flow, exprs);
}

function isNative(call: WindowCall): boolean {
  const isPlain = !call.distinct && !call.filter;
  if (windowFunctionsByName.has(call.name)) {
    if (isPlain) return true;
    throw new MillraceError('SQL_INVALID', `${call.name} takes no DISTINCT or FILTER`);
  }
  if (aggregateOf(call).window) return isPlain;
  const form = duckDbFormOf(call);
  return form !== undefined && !form.countsMisfits;
}

function nativeWindow(calls: readonly WindowCall[], input: Flow, label: () => string): Flow {
  const operands = new Operands(input, 'i.');
  const kept = operands.columns.map((name, index) => plainOutput(name, input.types[index] as DataType));
  const outputs = [...kept, ...calls.map((call) => nativeOutput(call, operands))];
  const parts = outputs.flatMap((output) => output.parts);
  const query = (source: string): string => `SELECT ${selectList(parts.map(({ sql }) => sql))} FROM ${source} i`;
  return finished(inDuckDb(operands.flow, { types: typesOf(parts), label }, query), outputs);
}

function nativeOutput(call: WindowCall, operands: Operands): Output {
  const { name, args, type, ignoreNulls } = call;
  const { partition, order, frame } = windowParts(call, operands);
  const { window } = windowFunctionsByName.get(name) ?? aggregateOf(call);
  const over = ` OVER (${clauses(partition, order)} ${window === 'rank' || window === 'offset' ? '' : frame})`;
  const form = window ? undefined : duckDbFormOf(call);
  if (form) return aggregateOutput(call, form, operands, over);
  const list = args.map((arg) => operands.value(arg)).join(', ');
  return plainOutput(`${name}(${list}${ignoreNulls && window !== 'rank' ? ' IGNORE NULLS' : ''})${over}`, type);
}

/** Numbers the rows in the window's order, and follows each with the numbers of the first and last row of its frame. */
function foldedWindow(call: WindowCall, input: Flow, label: () => string): Flow {
  const operands = new Operands(input, 'i.');
  const { partition, order, frame } = windowParts(call, operands);
  const over = `OVER (${clauses(partition, call.frame?.unit === 'rows' ? ['i.place'] : order)} ${frame})`;
  const list = selectList([...columnNames(input.types.length, 'i.'), `min(i.place) ${over}`, `max(i.place) ${over}`]);
  const numbering = `row_number() OVER (${clauses([], [...partition, ...order])}) - 1 AS place`;
  const query = (source: string): string =>
    `SELECT ${list} FROM (SELECT *, ${numbering} FROM ${source} i) i ORDER BY i.place`;
  const frames = inDuckDb(
    operands.flow,
    { types: [...input.types, rowNumber, rowNumber], label: () => 'frames' },
    query,
  );
  const step = { types: [...input.types, call.type], label };
  return inJavaScript(frames, step, (pages, { evaluation }) => foldFrames(call, pages, evaluation));
}

function clauses(partition: readonly string[], order: readonly string[]): string {
  const clause = (words: string, items: readonly string[]): string => (items.length > 0 ? `${words} ${items}` : '');
  return `${clause('PARTITION BY', partition)} ${clause('ORDER BY', order)}`;
}

interface WindowParts {
  readonly partition: readonly string[];
  readonly order: readonly string[];
  readonly frame: string;
}

function windowParts({ partitionBy, orderBy, frame }: WindowCall, operands: Operands): WindowParts {
  const partition = partitionBy.map((key) => operands.key(key));
  const isMeasured = frame?.unit === 'range' && ('offset' in frame.start || 'offset' in frame.end);
  const order = orderBy.map((key) =>
    isMeasured ? `${measure(operands.value(key.expr), key.expr.type)} ${direction(key)}` : operands.order(key),
  );
  if (!frame) return { partition, order, frame: '' };
  const bound = (each: FrameBound): string => boundSql(each, frame.unit);
  return { partition, order, frame: `${frame.unit} BETWEEN ${bound(frame.start)} AND ${bound(frame.end)}` };
}

/** The sort key of a RANGE frame in the unit of its offsets, with room to add them. */
function measure(sql: string, type: DataType): string {
  if (heldType(type) === 'DOUBLE') return `${sql} + 0`;
  const nanos = type.kind === 'DATE' ? BigInt(msPerDay) * nanosPerMs : type.kind === 'TIME' ? nanosPerMs : 1n;
  return `CAST(${sql} AS HUGEINT) * ${nanos}`;
}

function boundSql(bound: FrameBound, unit: 'rows' | 'range'): string {
  if (!('offset' in bound)) return bound.kind === 'current' ? 'CURRENT ROW' : bound.kind.replace('-', ' ');
  const { value, type } = bound.offset;
  const amount = unit === 'rows' && (value as bigint) > frameRowsMax ? frameRowsMax : value;
  return `${heldLiteral(type, amount)} ${bound.kind}`;
}

import { type DataType, isInteger } from '@millrace/model';
import { invalid } from '../errors.js';
import { coerce } from '../expr/coerce.js';
import { callOf, literal } from '../expr/tree.js';
import { BIGINT, BYTES, DOUBLE, INT, STRING } from '../expr/typing.js';
import type { AggregateName, Expr, WindowOnlyName } from '../plan.js';
import type { Args } from './define.js';
import { byName, fitArguments, parseSignature, type Signature } from './signature.js';

/** A call as the plan holds it, and what turns its result into that of the function as written. */
export interface Resolved {
  readonly name: AggregateName | WindowOnlyName;
  readonly args: readonly Expr[];
  readonly type: DataType;
  readonly finish?: (result: Expr) => Expr;
}

/** An aggregate or a window function. The back ends implement them; `AggregateName` states their contracts. */
export interface AggregateDefinition {
  readonly signature: Signature;
  readonly doc: string;
  resolve(args: readonly Expr[]): Resolved;
}

function declare(text: string, doc: string, refine?: (args: Args) => Partial<Resolved>): AggregateDefinition {
  const signature = parseSignature(text);
  const resolve = (given: readonly Expr[]): Resolved => {
    const { args, result } = fitArguments(signature, given);
    const refined = refine?.(args as unknown as Args);
    return { name: signature.names[0] as AggregateName, args, ...refined, type: refined?.type ?? result() };
  };
  return { signature, doc, resolve };
}

function widened([value]: Args, scaleMin: number): { args: Expr[]; type: DataType } {
  const { type } = value;
  if (type.kind === 'DECIMAL') {
    return { args: [value], type: { kind: 'DECIMAL', precision: 38, scale: Math.max(type.scale, scaleMin) } };
  }
  const wide = isInteger(type) ? BIGINT : DOUBLE;
  return { args: [coerce(value, wide)], type: wide };
}

function unionCount([bitmap]: Args): Resolved {
  const finish = (union: Expr): Expr =>
    callOf('COALESCE', [callOf('RB_CARDINALITY', [union], BIGINT), literal(0n, BIGINT)], BIGINT);
  // A bitmap for each row would cost far more than adding the values to one.
  if (bitmap.kind === 'call' && bitmap.name === 'TO_BITMAP') {
    return { name: 'RB_BUILD_AGG', args: bitmap.args, type: BYTES, finish };
  }
  return { name: 'RB_OR_AGG', args: [bitmap], type: BYTES, finish };
}

function constantCount(arg: Expr, min: number): Expr {
  if (arg.kind === 'literal' && arg.value !== null && (arg.value as number) >= min) return arg;
  throw invalid(`the count of rows must be a constant of at least ${min}`);
}

function neighbour([value, offset = literal(1, INT), fallback = literal(null, value.type)]: Args): Partial<Resolved> {
  return { args: [value, constantCount(offset, 0), fallback] };
}

export const aggregateFunctions: readonly AggregateDefinition[] = [
  declare('COUNT(value ANY?...) BIGINT', 'Rows in which no argument is NULL; `COUNT(*)` counts all.'),
  declare('SUM(value NUMBER) BIGINT, DOUBLE or DECIMAL(38, s)', 'The sum. Overflow is an error.', (args) =>
    widened(args, 0),
  ),
  declare(
    'AVG(value NUMBER) the integer type, DOUBLE or DECIMAL(38, max(s, 6))',
    'The mean. As in Flink, that of integers is truncated.',
    (args) => (isInteger(args[0].type) ? { ...widened(args, 0), type: args[0].type } : widened(args, 6)),
  ),
  declare('MIN(value ANY) same', 'The least value.'),
  declare('MAX(value ANY) same', 'The greatest value.'),
  declare(
    'FIRST_VALUE | ANY_VALUE(value ANY) same',
    'The first value. Over a window, NULL counts unless IGNORE NULLS.',
  ),
  declare('LAST_VALUE(value ANY) same', 'The last value. Over a window, NULL counts unless IGNORE NULLS.'),
  declare(
    'LISTAGG | STRING_AGG(text STRING, separator CONSTANT?) STRING',
    'Joins texts, by default with commas.',
    ([text, separator = literal(',', STRING)]) => ({ args: [text, separator] }),
  ),
  declare('ARRAY_AGG(value T) ARRAY<T>', 'The values; NULLs too, unless IGNORE NULLS.'),
  declare('BOOL_AND | EVERY(value BOOLEAN) BOOLEAN', 'Whether all are TRUE.'),
  declare('BOOL_OR(value BOOLEAN) BOOLEAN', 'Whether any is TRUE.'),
  declare('STDDEV_POP(value DOUBLE) DOUBLE', 'The standard deviation of a population.'),
  declare('STDDEV_SAMP | STDDEV(value DOUBLE) DOUBLE', 'The standard deviation of a sample.'),
  declare('VAR_POP(value DOUBLE) DOUBLE', 'The variance of a population.'),
  declare('VAR_SAMP | VARIANCE(value DOUBLE) DOUBLE', 'The variance of a sample.'),
  declare('RB_BUILD_AGG | BITMAP_BUILD_AGG | BITMAP_AGG(value BIGINT) BYTES', 'A bitmap of the values.'),
  declare('RB_OR_AGG | BITMAP_OR_AGG | BITMAP_UNION(bitmap BYTES) BYTES', 'The union; NULL if it is empty.'),
  declare('RB_AND_AGG | BITMAP_AND_AGG(bitmap BYTES) BYTES', 'The intersection; NULL if it is empty.'),
  declare('RB_XOR_AGG | BITMAP_XOR_AGG(bitmap BYTES) BYTES', 'The values in an odd number of the bitmaps.'),
  declare('BITMAP_UNION_COUNT(bitmap BYTES) BIGINT', 'The number of values in the union; 0 for no rows.', unionCount),
];

export const windowFunctions: readonly AggregateDefinition[] = [
  declare('ROW_NUMBER() BIGINT', "The row's place in its partition, from 1."),
  declare('RANK() BIGINT', 'The place of the first row that ties with this one.'),
  declare('DENSE_RANK() BIGINT', 'RANK without gaps.'),
  declare('PERCENT_RANK() DOUBLE', '(RANK - 1) / (rows - 1).'),
  declare('CUME_DIST() DOUBLE', 'The share of rows up to this one, ties included.'),
  declare('NTILE(groups INT) BIGINT', 'Which of so many even groups the row falls in.', ([groups]) => ({
    args: [constantCount(groups, 1)],
  })),
  declare('LAG(value T, offset INT?, default T?) T', 'The value `offset` rows back, by default 1.', neighbour),
  declare('LEAD(value T, offset INT?, default T?) T', 'The value `offset` rows ahead, by default 1.', neighbour),
  declare('NTH_VALUE(value ANY, n INT) same', "The value in the frame's nth row.", ([value, n]) => ({
    args: [value, constantCount(n, 1)],
  })),
];

export const aggregatesByName: ReadonlyMap<string, AggregateDefinition> = byName(aggregateFunctions);
export const windowFunctionsByName: ReadonlyMap<string, AggregateDefinition> = byName(windowFunctions);

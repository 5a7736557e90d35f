// The functions that need OVER.
import { invalid } from '../errors.js';
import { literal } from '../expr/tree.js';
import { INT } from '../expr/typing.js';
import type { Args } from '../functions/define.js';
import type { Expr } from '../plan.js';
import { type Declaration, declare, type Resolved } from './define.js';

function constantCount(arg: Expr, min: number): Expr {
  if (arg.kind === 'literal' && arg.value !== null && (arg.value as number) >= min) return arg;
  throw invalid(`the count of rows must be a constant of at least ${min}`);
}

function withOffset([value, offset = literal(1, INT), fallback = literal(null, value.type)]: Args): Partial<Resolved> {
  return { args: [value, constantCount(offset, 0), fallback] };
}

const rank = { window: 'rank' } as const;
const neighbour = { window: 'offset', refine: withOffset } as const;

export const windowFunctions: readonly Declaration[] = [
  declare('ROW_NUMBER() BIGINT', "The row's position in its partition, from 1.", rank),
  declare('RANK() BIGINT', 'The position of the first row that ties with this one.', rank),
  declare('DENSE_RANK() BIGINT', 'RANK without gaps.', rank),
  declare('PERCENT_RANK() DOUBLE', '(RANK - 1) / (rows - 1).', rank),
  declare('CUME_DIST() DOUBLE', 'The share of rows up to this one, ties included.', rank),
  declare('NTILE(groups INT) BIGINT', "The row's group, from 1, in an even split.", {
    window: 'rank',
    refine: ([groups]) => ({ args: [constantCount(groups, 1)] }),
  }),
  declare('LAG(value T, offset INT?, default T?) T', 'The value `offset` rows back, by default 1.', neighbour),
  declare('LEAD(value T, offset INT?, default T?) T', 'The value `offset` rows ahead, by default 1.', neighbour),
  declare('NTH_VALUE(value ANY, n INT) same', "The value in the frame's nth row.", {
    window: 'frame',
    refine: ([value, n]) => ({ args: [value, constantCount(n, 1)] }),
  }),
];

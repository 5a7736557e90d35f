import { decodeBitmap32, encodeBitmap32, RoaringBitmap32, validateBitmap32 } from '@millrace/merge';
import type { Value } from '@millrace/model';
import { callOf, literal } from '../expr/tree.js';
import { BIGINT, BYTES, DOUBLE } from '../expr/typing.js';
import { bitmapMember } from '../functions/bitmaps.js';
import type { Args } from '../functions/define.js';
import type { Expr } from '../plan.js';
import { type AggregateBehaviour, type Declaration, declare, defineAggregate, type Resolved } from './define.js';
import type { Fold } from './folds.js';
import type { Gatherer, Summary } from './job-state.js';

type Operation = 'orInPlace' | 'andInPlace' | 'xorInPlace';

/** How many values there are, and what they combine to. */
type Total = readonly [count: number, bitmap: Uint8Array | null];

/** Members are handed to the native bitmap this many at a time. */
const pendingMembersMax = 1024;
const emptyBitmap = encodeBitmap32(new RoaringBitmap32());

function memberOf(value: Value): number {
  return bitmapMember(value as bigint);
}

function validated(bytes: Value): Value {
  validateBitmap32(bytes as Uint8Array);
  return bytes;
}

/** A bitmap of members. As a gatherer it has those that came and those that went alike. */
class Members implements Fold, Gatherer<Total> {
  #bitmap: RoaringBitmap32 | undefined;
  #pending: number[] = [];
  #count = 0;

  add(value: Value, weight = 1): void {
    this.#count += weight;
    if (this.#pending.push(memberOf(value)) >= pendingMembersMax) this.#flush();
  }

  result(): Uint8Array | null {
    if (this.#pending.length > 0) this.#flush();
    return this.#bitmap ? encodeBitmap32(this.#bitmap) : null;
  }

  save(): Total {
    return [this.#count, this.result()];
  }

  #flush(): void {
    this.#bitmap ??= new RoaringBitmap32();
    this.#bitmap.addMany(Uint32Array.from(this.#pending));
    this.#pending = [];
  }
}

/** Combines bitmaps one at a time. Their memory is outside the heap, so it is freed at once, and `save` comes last. */
class Combination implements Fold, Gatherer<Total> {
  #bitmap: RoaringBitmap32 | undefined;
  #count = 0;

  constructor(private readonly operation: Operation) {}

  add(bytes: Value, weight = 1): void {
    this.#count += weight;
    if (this.operation === 'xorInPlace' && weight % 2 === 0) return;
    const added = decodeBitmap32(bytes as Uint8Array);
    if (this.#bitmap) {
      this.#bitmap[this.operation](added);
      added.dispose();
    } else this.#bitmap = added;
  }

  result(): Value {
    return resultOf(this.operation, this.#total());
  }

  save(): Total {
    const total = this.#total();
    this.#bitmap?.dispose();
    return total;
  }

  #total(): Total {
    if (this.#bitmap) return [this.#count, encodeBitmap32(this.#bitmap)];
    return [this.#count, this.#count === 0 ? null : emptyBitmap];
  }
}

function resultOf(operation: Operation, [count, bitmap]: Total): Value {
  if (count <= 0 || !bitmap) return null;
  return operation !== 'xorInPlace' && Buffer.compare(bitmap, emptyBitmap) === 0 ? null : bitmap;
}

function combined(operation: Operation, bitmaps: readonly Value[]): Uint8Array | null {
  const all = new Combination(operation);
  for (const bytes of bitmaps) all.add(bytes);
  return all.save()[1];
}

function bitmapSummary(operation: Operation, admit: Summary['admit'], gather: () => Gatherer<Total>): Summary<Total> {
  return {
    kind: 'summary',
    admit,
    gather,
    merge: ([count, bitmap], [moreCount, more]) => [
      count + moreCount,
      bitmap && more ? combined(operation, [bitmap, more]) : (bitmap ?? more),
    ],
    result: (total) => resultOf(operation, total),
  };
}

function covers(outer: readonly Value[], inner: readonly Value[]): boolean {
  const unionOf = (bitmaps: readonly Value[]): RoaringBitmap32 =>
    decodeBitmap32(combined('orInPlace', bitmaps) ?? emptyBitmap);
  return unionOf(inner).isSubset(unionOf(outer));
}

/** XOR takes a bitmap back by itself. The others are made again, except a union whose bitmaps only grew. */
function combining(operation: Operation): AggregateBehaviour {
  const summary = bitmapSummary(operation, validated, () => new Combination(operation));
  const mustRebuild = (came: readonly Value[], went: readonly Value[]): boolean =>
    went.length > 0 && !(operation === 'orInPlace' && covers(came, went));
  return {
    ignoresRepeats: operation !== 'xorInPlace',
    fold: () => () => new Combination(operation),
    state: (_call, retracts) =>
      retracts && operation !== 'xorInPlace' ? { kind: 'distinct', summary, mustRebuild } : summary,
  };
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

export const bitmapAggregates: readonly Declaration[] = [
  defineAggregate('RB_BUILD_AGG | BITMAP_BUILD_AGG | BITMAP_AGG(value BIGINT) BYTES', 'A bitmap of the values.', {
    ignoresRepeats: true,
    fold: () => () => new Members(),
    // With retractions each member is counted, and flips its bit as it comes and goes.
    state: (_call, retracts) => {
      const summary = bitmapSummary(retracts ? 'xorInPlace' : 'orInPlace', memberOf, () => new Members());
      return retracts ? { kind: 'distinct', summary, type: DOUBLE } : summary;
    },
    columnFunction: 'rbm32',
  }),
  defineAggregate('RB_OR_AGG | BITMAP_OR_AGG | BITMAP_UNION(bitmap BYTES) BYTES', 'The union; NULL if it is empty.', {
    ...combining('orInPlace'),
    columnFunction: 'rbm32',
  }),
  defineAggregate(
    'RB_AND_AGG | BITMAP_AND_AGG(bitmap BYTES) BYTES',
    'The intersection; NULL if it is empty.',
    combining('andInPlace'),
  ),
  defineAggregate(
    'RB_XOR_AGG | BITMAP_XOR_AGG(bitmap BYTES) BYTES',
    'The values in an odd number of the bitmaps.',
    combining('xorInPlace'),
  ),
  declare('BITMAP_UNION_COUNT(bitmap BYTES) BIGINT', 'The number of values in the union; 0 for no rows.', {
    refine: unionCount,
  }),
];

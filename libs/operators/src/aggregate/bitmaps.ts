import { decodeBitmap32, encodeBitmap32, RoaringBitmap32 } from '@millrace/merge';
import type { Value } from '@millrace/model';
import type { Counted } from '../state/counts.js';
import { unpack } from '../state/entries.js';
import { keyEncoder } from '../state/keys.js';
import type { State } from '../state/state.js';
import { type Accumulator, type Gatherer, summary } from './accumulator.js';
import { distinct, netting, transitions, type Weighted } from './multisets.js';

export type BitmapOperation = 'orInPlace' | 'andInPlace' | 'xorInPlace';

/** How many values there are, and what they combine to. */
type Total = readonly [count: number, bitmap: Uint8Array | null];

/** Combines bitmaps one at a time. Their memory is outside the heap, so it is freed at once. */
class Combination {
  #bitmap: RoaringBitmap32 | undefined;

  constructor(private readonly operation: BitmapOperation) {}

  add(bytes: Value): this {
    if (bytes === null) return this;
    const added = decodeBitmap32(bytes as Uint8Array);
    if (this.#bitmap) {
      this.#bitmap[this.operation](added);
      added.dispose();
    } else this.#bitmap = added;
    return this;
  }

  take(): Uint8Array | null {
    const bytes = this.#bitmap ? encodeBitmap32(this.#bitmap) : null;
    this.#bitmap?.dispose();
    this.#bitmap = undefined;
    return bytes;
  }
}

function combined(operation: BitmapOperation, bitmaps: readonly Value[]): Uint8Array | null {
  return bitmaps.reduce<Combination>((all, bytes) => all.add(bytes), new Combination(operation)).take();
}

function bitmapSummary(operation: BitmapOperation, gather: () => Gatherer<Total>): Accumulator<Total, Total> {
  return summary<Total>(
    gather,
    ([rows, bitmap], [moreRows, more]) => [
      rows + moreRows,
      bitmap && more ? combined(operation, [bitmap, more]) : (bitmap ?? more),
    ],
    (total) => resultOf(operation, total),
  );
}

const emptyBitmap = encodeBitmap32(new RoaringBitmap32());

function resultOf(operation: BitmapOperation, [rows, bitmap]: Total): Value {
  if (rows <= 0 || !bitmap) return null;
  return operation !== 'xorInPlace' && Buffer.compare(bitmap, emptyBitmap) === 0 ? null : bitmap;
}

/** RB_BUILD_AGG of 32-bit members. With retractions each member is counted, and flips its bit as it comes and goes. */
export function bitmapOfMembers(retracts: boolean): Accumulator {
  const gather = (): Gatherer<Total> => {
    const members: number[] = [];
    let rows = 0;
    return {
      add: (member, weight) => {
        members.push(member as number);
        rows += weight;
      },
      save: () => [rows, members.length > 0 ? encodeBitmap32(new RoaringBitmap32(Uint32Array.from(members))) : null],
    };
  };
  return retracts
    ? distinct({ kind: 'DOUBLE' }, bitmapSummary('xorInPlace', gather))
    : bitmapSummary('orInPlace', gather);
}

export function bitmapOfBitmaps(operation: BitmapOperation, retracts: boolean): Accumulator {
  if (retracts && operation !== 'xorInPlace') return recombined(operation);
  return bitmapSummary(operation, () => {
    const all = new Combination(operation);
    let rows = 0;
    return {
      add: (bytes, weight) => {
        if (operation !== 'xorInPlace' || weight % 2 !== 0) all.add(bytes);
        rows += weight;
      },
      save: () => [rows, operation === 'xorInPlace' && rows !== 0 ? all.add(emptyBitmap).take() : all.take()],
    };
  });
}

/** Stores each distinct bitmap. A retraction reads them all again, unless it is of a union whose bitmaps only grew. */
function recombined(operation: BitmapOperation): Accumulator<Total, Weighted[]> {
  const identify = keyEncoder([{ kind: 'BYTES' }]);
  return {
    gather: netting,
    initial: () => [0, null],
    apply: async (updates, state) => {
      const moved = await transitions(updates, identify, true, state);
      for (const [index, update] of updates.entries()) {
        const having = (sign: number): Value[] =>
          (moved[index] ?? []).flatMap(([bytes, weight]) => (weight === sign ? [bytes] : []));
        const [came, went] = [having(1), having(-1)];
        const [rows, bitmap] = update.total;
        const isKept = went.length === 0 || (operation === 'orInPlace' && covers(came, went));
        const next = isKept ? combined(operation, [bitmap, ...came]) : await reread(operation, update.group, state);
        update.total = [rows + came.length - went.length, next];
      }
    },
    result: (total) => resultOf(operation, total),
  };
}

function covers(outer: readonly Value[], inner: readonly Value[]): boolean {
  const unionOf = (bitmaps: readonly Value[]): RoaringBitmap32 =>
    decodeBitmap32(combined('orInPlace', bitmaps) ?? emptyBitmap);
  return unionOf(inner).isSubset(unionOf(outer));
}

async function reread(operation: BitmapOperation, group: string, state: State): Promise<Uint8Array | null> {
  const all = new Combination(operation);
  for await (const page of state.scan([group])) for (const { value } of page) all.add(unpack<Counted<Value>>(value)[1]);
  return all.take();
}

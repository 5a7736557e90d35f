import type { Row, Value } from '@millrace/model';
import type { EvaluationContext, WindowCall } from '@millrace/sql';
import { PageBuilder, type Pages } from '../pages.js';
import { type Accumulator, accumulatorFactory } from './accumulators.js';

/**
 * Computes an aggregate over a window. Each row comes in the window's order, followed by the places of the first and
 * last row of its frame (NULL when that is empty), and leaves followed by the result. Frames only move forward, so a
 * row is held just while a frame may need it.
 */
export async function* foldFrames(call: WindowCall, pages: Pages, evaluation: EvaluationContext): Pages {
  const frames = new Frames(accumulatorFactory(call, evaluation));
  const startsFixed = (call.frame?.start.kind ?? 'unbounded-preceding') === 'unbounded-preceding';
  const out = new PageBuilder();
  let next = 0;
  for await (const page of pages) {
    frames.append(page);
    for (; next < frames.end; next++) {
      const row = frames.rowAt(next);
      const [first, last] = [row.at(-2), row.at(-1)];
      if (last !== null && Number(last) >= frames.end) break;
      const result = last === null ? frames.empty : frames.over(Number(first), Number(last) + 1);
      if (out.add([...row.slice(0, -2), result])) yield out.take();
    }
    frames.forget(next, startsFixed);
    yield out.take();
  }
}

/** A stretch of the rows, and an accumulator over those from `#from` and below `#to`. */
class Frames {
  readonly empty: Value;
  #rows: Row[] = [];
  #base = 0;
  #from = 0;
  #to = 0;
  #accumulator: Accumulator;
  #result: Value;

  constructor(private readonly create: () => Accumulator) {
    this.#accumulator = create();
    this.empty = this.#accumulator.result();
    this.#result = this.empty;
  }

  get end(): number {
    return this.#base + this.#rows.length;
  }

  append(page: readonly Row[]): void {
    for (const row of page) this.#rows.push(row);
  }

  rowAt(place: number): Row {
    return this.#rows[place - this.#base] as Row;
  }

  over(from: number, to: number): Value {
    if (from === this.#from && to === this.#to) return this.#result;
    if (from !== this.#from && (from >= this.#to || !this.#accumulator.canRemove)) {
      this.#accumulator = this.create();
      [this.#from, this.#to] = [from, from];
    }
    for (; this.#from < from; this.#from++) this.#accumulator.remove(this.rowAt(this.#from));
    for (; this.#to < to; this.#to++) this.#accumulator.add(this.rowAt(this.#to));
    this.#result = this.#accumulator.result();
    return this.#result;
  }

  /** Lets go of rows below `place`. When frames start with their partition, none is needed again once it is added. */
  forget(place: number, startsFixed: boolean): void {
    const count = Math.min(place, startsFixed ? this.#to : this.#from) - this.#base;
    if (count <= this.#rows.length / 2) return;
    this.#rows = this.#rows.slice(count);
    this.#base += count;
  }
}

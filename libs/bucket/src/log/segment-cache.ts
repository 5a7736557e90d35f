import type { Segment } from '@millrace/bus';
import { LogCursors } from './log-cursors.js';

/** The cached segments of one bucket, in offset order. There may be gaps between them. */
export type SegmentShelf = Segment[];

/** Bounds the count of small segments as well. */
const segmentOverheadBytes = 1024;

/** Recently committed or fetched segments of all of a node's buckets, so that followers rarely wait for JetStream. */
export class SegmentCache {
  /** The reads that fill it. */
  readonly cursors = new LogCursors();
  /** Oldest first. */
  #batches: { readonly shelf: SegmentShelf; readonly segments: readonly Segment[]; readonly bytes: number }[] = [];
  #bytes = 0;

  /** The segments that were added last stay even if they alone exceed `bytesMax`, as a large commit's may. */
  constructor(private readonly bytesMax: number) {}

  add(shelf: SegmentShelf, candidates: readonly Segment[]): void {
    const segments = candidates.filter((segment) => !segmentAt(shelf, segment.offset));
    if (segments.length === 0) return;
    for (const segment of segments) shelf.splice(placeAfter(shelf, segment.offset), 0, segment);
    const bytes = segments.reduce((sum, { batch }) => sum + batch.length + segmentOverheadBytes, 0);
    this.#batches.push({ shelf, segments, bytes });
    this.#bytes += bytes;
    if (this.#bytes > this.bytesMax) this.#evict();
  }

  /** Evicts a quarter at a time, which keeps the cost for each segment constant. */
  #evict(): void {
    const evicted = new Set<Segment>();
    const shelves = new Set<SegmentShelf>();
    let count = 0;
    for (const { shelf, segments, bytes } of this.#batches) {
      if (this.#bytes <= 0.75 * this.bytesMax || count === this.#batches.length - 1) break;
      for (const segment of segments) evicted.add(segment);
      shelves.add(shelf);
      this.#bytes -= bytes;
      count++;
    }
    this.#batches = this.#batches.slice(count);
    for (const shelf of shelves) {
      let length = 0;
      for (const segment of shelf) if (!evicted.has(segment)) shelf[length++] = segment;
      shelf.length = length;
    }
  }
}

export function segmentAt(shelf: SegmentShelf, offset: number): Segment | undefined {
  const segment = shelf[placeAfter(shelf, offset) - 1];
  return segment && offset < segment.offset + segment.count ? segment : undefined;
}

/** The place of the first segment that starts after `offset`. */
function placeAfter(shelf: SegmentShelf, offset: number): number {
  let [low, high] = [0, shelf.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((shelf[middle] as Segment).offset <= offset) low = middle + 1;
    else high = middle;
  }
  return low;
}

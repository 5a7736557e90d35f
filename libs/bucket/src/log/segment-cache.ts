import type { Segment } from '@millrace/bus';
import { countLeading } from '../search.js';
import { LogCursors } from './log-cursors.js';

/** The cached segments of one bucket, in offset order. There may be gaps between them. */
export type CachedSegments = Segment[];

/** Bounds the count of small segments as well. */
const segmentOverheadBytes = 1024;
/** A follower that keeps up needs only the last moments, so light traffic must not fill the cache for hours. */
const ageMsMax = 60_000;

interface Batch {
  readonly cached: CachedSegments;
  readonly segments: readonly Segment[];
  readonly bytes: number;
  readonly addedAt: number;
}

/** Recently committed or fetched segments of all of a node's buckets, so that followers rarely wait for JetStream. */
export class SegmentCache {
  /** The reads that fill it. */
  readonly cursors = new LogCursors();
  /** Oldest first. */
  #batches: Batch[] = [];
  #bytes = 0;

  /** The segments that were added last stay even if they alone exceed `bytesMax`, as a large commit's may. */
  constructor(private readonly bytesMax: number) {}

  add(cached: CachedSegments, candidates: readonly Segment[], now = performance.now()): void {
    const segments = candidates.filter((segment) => !segmentAt(cached, segment.offset));
    if (segments.length === 0) return;
    for (const segment of segments) cached.splice(indexAfter(cached, segment.offset), 0, segment);
    const bytes = segments.reduce((sum, { batch }) => sum + batch.length + segmentOverheadBytes, 0);
    this.#batches.push({ cached, segments, bytes, addedAt: now });
    this.#bytes += bytes;
    if (this.#bytes > this.bytesMax || now - (this.#batches[0] as Batch).addedAt > ageMsMax) this.#evict(now);
  }

  /** Evicts a quarter at a time, which keeps the cost for each segment constant. */
  #evict(now: number): void {
    const evicted = new Set<Segment>();
    const touched = new Set<CachedSegments>();
    let count = 0;
    for (const { cached, segments, bytes, addedAt } of this.#batches) {
      const isWithin = this.#bytes <= 0.75 * this.bytesMax && now - addedAt <= 0.75 * ageMsMax;
      if (isWithin || count === this.#batches.length - 1) break;
      for (const segment of segments) evicted.add(segment);
      touched.add(cached);
      this.#bytes -= bytes;
      count++;
    }
    this.#batches = this.#batches.slice(count);
    for (const cached of touched) {
      let length = 0;
      for (const segment of cached) if (!evicted.has(segment)) cached[length++] = segment;
      cached.length = length;
    }
  }
}

export function segmentAt(cached: CachedSegments, offset: number): Segment | undefined {
  const segment = cached[indexAfter(cached, offset) - 1];
  return segment && offset < segment.offset + segment.count ? segment : undefined;
}

/** The index of the first segment that starts after `offset`. */
function indexAfter(cached: CachedSegments, offset: number): number {
  return countLeading(cached, (segment) => segment.offset <= offset);
}

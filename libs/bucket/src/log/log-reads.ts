import { Notifier, throwIfStopped } from '@millrace/async';
import type { BucketProtocol, Segment } from '@millrace/bus';
import { rowBytesOf } from '@millrace/columnar';
import { archivedPartitions, MillraceError, qualifiedName } from '@millrace/model';
import { metrics } from '@millrace/telemetry';
import { checkOffset, checkTime } from '../requests.js';
import type { Ledger } from '../shard/ledger.js';
import type { TableView } from '../table-view.js';
import type { Commit, LogStart } from './commit.js';
import type { FencedLog } from './fenced-log.js';
import type { LogCursor } from './log-cursors.js';
import { ReplacedRows } from './replaced-rows.js';
import { type CachedSegments, type SegmentCache, segmentAt } from './segment-cache.js';
import { segmentShaper } from './segment-shaper.js';

/** A reply is full once its segments take this much, or hold this many changes. To end with a commit, it takes up to twice that. */
const replyBytesMax = 768 * 1024;
const replyChangesMax = 16_384;
const fetchBytesMax = 2 * 1024 * 1024;
const waitMsMax = 30_000;
/** Commits are cached only while somebody has read this recently. */
const followedForMs = 2 * waitMsMax;

/** Serves a bucket's changelog. */
export class LogReads {
  readonly #cached: CachedSegments = [];
  readonly #growth = new Notifier();
  #readAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly view: TableView,
    private readonly ledger: Ledger,
    private readonly log: FencedLog,
    private readonly cache: SegmentCache,
    private readonly signal: AbortSignal,
  ) {}

  committed(commit: Commit): void {
    if (commit.count === 0) return;
    if (performance.now() - this.#readAt < followedForMs) this.cache.add(this.#cached, commit.segments);
    this.#growth.notify();
  }

  async read(request: BucketProtocol['read']['request']): Promise<BucketProtocol['read']['reply']> {
    const { partitions } = request;
    checkOffset(request.offset);
    checkTime(request.waitMs);
    this.#readAt = performance.now();
    if (request.offset === this.ledger.progress.head && request.waitMs > 0) {
      await this.#growth.wait(Math.min(request.waitMs, waitMsMax), this.signal);
      throwIfStopped(this.signal);
    }
    const offset = ReplacedRows.of(this.ledger.marks).nextKept(request.offset);
    this.#checkRetained(offset);
    if (offset < this.ledger.progress.head && !segmentAt(this.#cached, offset)) await this.#fetch(offset);

    const archived = request.archived === true && archivedPartitions(this.view.table).length > 0;
    const wanted = partitions || archived ? new Set(this.view.partitionIds(partitions, archived)) : undefined;
    const shape = segmentShaper(this.view.codec, request);
    const replaced = ReplacedRows.of(this.ledger.marks);
    const segments: Segment[] = [];
    let [next, bytes, changes] = [offset, 0, 0];
    for (let segment = segmentAt(this.#cached, next); segment; segment = segmentAt(this.#cached, next)) {
      next = segment.offset + segment.count;
      if (!(wanted?.has(segment.partition) ?? this.view.codec.hasPartition(segment.partition))) continue;
      if (replaced.has(segment)) continue;
      const sent = shape(segment);
      segments.push(sent);
      // Turning rows into columns takes time by their size, however well they compress.
      bytes += Math.max(sent.batch.length, rowBytesOf(segment) / 4);
      changes += sent.count;
      // A join has less to undo when its offset lies between two commit times.
      const stretch = segmentAt(this.#cached, next)?.time === segment.time ? 2 : 1;
      if (bytes >= stretch * replyBytesMax || changes >= stretch * replyChangesMax) break;
    }
    metrics.rowsRead.add(changes, qualifiedName(this.view.table));
    return { revision: this.view.table.revision, head: this.ledger.progress.head, segments, next };
  }

  /** The first retained commit with changes at or after `time`; the end of the log if there is none. */
  async seekTime(time: number): Promise<LogStart> {
    const { progress } = this.ledger;
    if (time > progress.time) return { offset: progress.head, sequence: progress.sequence };
    return this.#seek(this.ledger.sequenceBeforeTime(time), (commit) => commit.time >= time);
  }

  /** The commit that holds `offset`; the end of the log if there is none. */
  async seekOffset(offset: number): Promise<LogStart> {
    const { progress } = this.ledger;
    if (offset >= progress.head) return { offset: progress.head, sequence: progress.sequence };
    return this.#seek(this.ledger.sequenceBeforeOffset(offset), (commit) => commit.offset + commit.count > offset);
  }

  async #seek(from: number, isTarget: (commit: Commit) => boolean): Promise<LogStart> {
    const { head, sequence, start } = this.ledger.progress;
    for await (const { commit, firstSequence } of this.log.entries(from, sequence, 0)) {
      if (commit && commit.count > 0 && commit.offset >= start.offset && isTarget(commit)) {
        return { offset: commit.offset, sequence: firstSequence };
      }
    }
    return { offset: head, sequence };
  }

  async #fetch(offset: number): Promise<void> {
    const { cursors } = this.cache;
    const cursor = this.#cursorAt(offset);
    const segments: Segment[] = [];
    for (let bytes = 0; bytes < fetchBytesMax / 2 && cursor.offset < cursor.head; ) {
      const { done, value: entry } = await cursor.entries.next();
      if (done) break;
      const { commit } = entry;
      if (!commit || commit.offset + commit.count <= offset) continue;
      for (const segment of commit.segments) segments.push(segment);
      bytes += entry.bytes;
      [cursor.sequence, cursor.offset] = [entry.sequence, commit.offset + commit.count];
    }
    if (cursor.offset > offset && cursor.offset < cursor.head) cursors.park(this, cursor);
    else cursors.close(cursor);
    this.#checkRetained(offset);
    this.cache.add(this.#cached, segments);
    if (!segmentAt(segments, offset)) {
      throw new MillraceError('DATA_DAMAGED', `the log ${this.log.location.subject} has lost offset ${offset}`);
    }
  }

  #cursorAt(offset: number): LogCursor {
    const { sequence, head, start } = this.ledger.progress;
    const parked = this.cache.cursors.take(this, offset);
    if (parked && parked.sequence >= start.sequence) return parked;
    // The commits without changes that followed it may have been trimmed.
    if (parked) this.cache.cursors.close(parked);
    const entries = this.log.entries(this.ledger.sequenceBeforeOffset(offset), sequence, fetchBytesMax);
    return { entries, sequence: 0, offset, head };
  }

  #checkRetained(offset: number): void {
    const { start, head } = this.ledger.progress;
    if (offset >= start.offset && offset <= head) return;
    const range = `this bucket of ${qualifiedName(this.view.table)} keeps offsets ${start.offset} to ${head}`;
    throw new MillraceError('OFFSET_OUT_OF_RANGE', `offset ${offset} is not in the log: ${range}`);
  }
}

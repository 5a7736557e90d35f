import { serialQueue } from '@millrace/async';
import { isHistoryPinned } from '@millrace/bus';
import {
  hasCode,
  isKeyTable,
  isRescaling,
  type Key,
  MiB,
  partitionOfKey,
  partitionPrefix,
  tombstoneTtlMsOf,
} from '@millrace/model';
import { afterRows } from '../cache/recent-rows.js';
import { decodeRecord } from '../cache/tombstone-record.js';
import { tombstonePrefix } from '../cache/tombstone-store.js';
import type { BucketContext } from '../context.js';
import { bucketName } from '../environment.js';
import type { LogStart } from '../log/commit.js';
import type { LogReads } from '../log/log-reads.js';
import { ReplacedRows } from '../log/replaced-rows.js';
import { type KeyRange, rangeUnder } from '../shard/shard.js';
import { readSnapshot, saveSnapshot, snapshotName } from '../shard/snapshot.js';
import type { Committer } from '../write/committer.js';
import { lowestHold, removeOrphanedMarks } from '../write/marks.js';

export interface UpkeepSetup extends BucketContext {
  readonly logReads: LogReads;
  readonly committer: Committer;
}

const tickMs = 5000;
/** A flush is due after any of these, which bounds both a restart's replay and the bookkeeping held in memory. */
const flushAfter = { ms: 30_000, logBytes: 128 * MiB, entries: 20_000 };
/** A round of upkeep is due after either of these. */
const roundAfter = { ms: 300_000, logBytes: 16 * MiB };
/** A snapshot is due once the log has grown by this much and by the size of the shard. */
const snapshotAfterLogBytes = 256 * MiB;
/** Expired log waits at most this long for a snapshot that is not yet worth its cost. */
const snapshotAfterMs = 3_600_000;
/** Claims and marks use no offsets, so they are trimmed once this many sequences have passed. */
const trimAfterSequences = 1000;

const allRows: KeyRange = { start: partitionPrefix(0), end: afterRows };

/** A bucket's background work: flushing, snapshots, trimming its log, and reclaiming expired and dropped rows and tombstones. */
export class Upkeep {
  readonly #timer = setInterval(() => this.#tick(), tickMs);
  readonly #queue = serialQueue();
  #isFlushing = false;
  #hasSweptRows = false;
  #flushedAt = performance.now();
  #sweptAt = performance.now();
  #tombstonesSweptAt = performance.now();
  #lastRound: { at: number; logBytes: number };
  #logBytesAtSnapshot: number;

  constructor(private readonly setup: UpkeepSetup) {
    const { bytes } = setup.storage.ledger.progress;
    this.#lastRound = { at: performance.now(), logBytes: bytes };
    this.#logBytesAtSnapshot = setup.log.snapshot ? bytes : 0;
  }

  get isBusy(): boolean {
    return this.#queue.activeCount > 0;
  }

  /** Does everything that is possible now, worth its cost or not. */
  maintain(verifies: boolean): Promise<void> {
    return this.#enqueue(async () => {
      if (verifies) await this.#verifySnapshot();
      await this.#round(true);
    });
  }

  /** What this misses, the next round removes. */
  reclaimOrphanedMarks(): void {
    removeOrphanedMarks(this.setup.committer, this.setup.tables).catch(() => undefined);
  }

  reclaimDroppedPartitions(): void {
    this.#inBackground(() => this.#sweepPartitions());
  }

  async stop(): Promise<void> {
    clearInterval(this.#timer);
    await this.#queue(() => undefined);
  }

  #tick(): void {
    const { storage, budget } = this.setup;
    const { ledger } = storage;
    const now = performance.now();
    if (ledger.isStored) this.#flushedAt = now;
    const isFlushDue =
      now - this.#flushedAt >= flushAfter.ms ||
      ledger.unstoredLogBytes >= flushAfter.logBytes ||
      ledger.unstoredEntries >= flushAfter.entries;
    if (isFlushDue && !this.#isFlushing) {
      this.#isFlushing = true;
      void budget.flushInBackground(storage).then(() => {
        this.#isFlushing = false;
        this.#flushedAt = performance.now();
      });
    }
    const { at, logBytes } = this.#lastRound;
    const isRoundDue = now - at >= roundAfter.ms || ledger.progress.bytes - logBytes >= roundAfter.logBytes;
    if (isRoundDue && !this.isBusy) this.#inBackground(() => this.#round(false));
  }

  async #round(isForced: boolean): Promise<void> {
    const { storage, log, view } = this.setup;
    this.#lastRound = { at: performance.now(), logBytes: storage.ledger.progress.bytes };
    if (isForced) await storage.flush();
    if (isForced || performance.now() - this.#sweptAt >= Math.max(roundAfter.ms, view.table.settings.rowTtlMs / 4)) {
      await this.#sweep();
    }
    const tombstonesAfterMs = Math.max(roundAfter.ms, tombstoneTtlMsOf(view.table) / 4);
    if (isForced || performance.now() - this.#tombstonesSweptAt >= tombstonesAfterMs) await this.#sweepTombstones();
    await removeOrphanedMarks(this.setup.committer, this.setup.tables);
    await this.#advanceStart();
    if (this.#isSnapshotDue(isForced)) await this.#snapshot();
    const keptFrom = Math.min(storage.ledger.progress.start.sequence, log.snapshot?.sequence ?? 0);
    if (keptFrom > 0 && !(await isHistoryPinned(this.setup.bus))) await log.trim(keptFrom);
  }

  /** A snapshot is otherwise read only once the shard is lost, when it is too late to make another. */
  async #verifySnapshot(): Promise<void> {
    const { log, snapshots, view, bucket, problems, signal } = this.setup;
    if (!log.snapshot) return;
    try {
      const name = snapshotName(view.table.id, bucket, log.snapshot.sequence);
      for await (const _page of readSnapshot(snapshots, name)) signal.throwIfAborted();
    } catch (error) {
      if (!hasCode(error, 'DATA_DAMAGED')) throw error;
      await this.#snapshot();
      problems.report(bucketName(view.table, bucket), `${(error as Error).message}; it was replaced from the shard`);
    }
  }

  async #sweep(): Promise<void> {
    const { storage, view, clock, signal } = this.setup;
    this.#sweptAt = performance.now();
    const now = clock.now();
    await this.#sweepPartitions();
    const { settings, expiredUntil } = view.table;
    if (settings.rowTtlMs > 0 || (expiredUntil !== undefined && !this.#hasSweptRows))
      await storage.sweep(allRows, (row) => storage.rows.isExpired(row, now), signal);
    this.#hasSweptRows = true;
    for (const { range, isLapsed } of storage.ledger.lapsed(now)) await storage.sweep(range, isLapsed, signal);
  }

  /** While the bucket count changes, even an empty record stays: it is what replaces an older copy of itself. */
  async #sweepTombstones(): Promise<void> {
    const { storage, view, clock, signal } = this.setup;
    this.#tombstonesSweptAt = performance.now();
    const isLapsed = (record: Buffer): boolean =>
      !isRescaling(view.table) && decodeRecord(view.codec, record, clock.now()).tombstones.length === 0;
    await storage.sweep(rangeUnder(tombstonePrefix), isLapsed, signal);
  }

  async #sweepPartitions(): Promise<void> {
    const { storage, view } = this.setup;
    if (!isKeyTable(view.table) || view.table.partitionKey.length === 0) return;
    await storage.flush();
    for (const prefix of ['', tombstonePrefix]) await this.#sweepPartitionsUnder(prefix);
  }

  /** `prefix` is what stands before the keys of rows. */
  async #sweepPartitionsUnder(prefix: Key): Promise<void> {
    const { storage, view, signal } = this.setup;
    const firstKeyFrom = (start: Key): Key | undefined =>
      storage.shard.keys({ start, end: prefix + allRows.end }, 1)[0];
    for (let key = firstKeyFrom(prefix + allRows.start); key !== undefined && !signal.aborted; ) {
      const partition = partitionOfKey(key.slice(prefix.length));
      const range = rangeUnder(prefix + partitionPrefix(partition));
      if (!view.codec.hasPartition(partition)) await storage.sweep(range, () => true, signal);
      key = firstKeyFrom(range.end);
    }
  }

  /** Moves the start of the changelog past what has outlived the TTL or been replaced, and that no mark holds. */
  async #advanceStart(): Promise<void> {
    const { view, logReads, committer, clock } = this.setup;
    const { logTtlMs } = view.table.settings;
    const held = (): number => lowestHold(committer, view.table);
    let start: LogStart = logTtlMs === 0 ? committer.logStart() : await logReads.seekTime(clock.now() - logTtlMs);
    const kept = ReplacedRows.of(committer.marks()).nextKept(start.offset);
    if (kept > start.offset) start = await logReads.seekOffset(kept);
    else if (logTtlMs === 0) return;
    if (start.offset > held()) start = await logReads.seekOffset(held());
    const current = committer.logStart();
    const isFurther = start.offset > current.offset || start.sequence > current.sequence + trimAfterSequences;
    // A mark may have taken hold during the seek.
    if (!isFurther || start.offset < current.offset || start.offset > held()) return;
    committer.open.start = start;
    await committer.commit();
  }

  #isSnapshotDue(isForced: boolean): boolean {
    const { storage, log, clock } = this.setup;
    const { bytes, start } = storage.ledger.progress;
    const grown = bytes - this.#logBytesAtSnapshot;
    const blocksTrimming = start.sequence > (log.snapshot?.sequence ?? 0);
    if (!blocksTrimming) return grown >= snapshotAfterLogBytes && grown >= storage.shard.stats().bytes;
    const isOld = clock.now() - (log.snapshot?.time ?? 0) >= snapshotAfterMs;
    return isForced || isOld || 4 * grown >= storage.shard.stats().bytes;
  }

  async #snapshot(): Promise<void> {
    const { storage, log, snapshots, view, bucket, committer, clock, signal } = this.setup;
    const nameOf = (sequence: number): string => snapshotName(view.table.id, bucket, sequence);
    const { bytes } = storage.ledger.progress;
    const previous = log.snapshot;
    const sequence = await saveSnapshot(storage, snapshots, nameOf, signal);
    // The pointer counts once it is in the log, where the fence keeps a deposed owner from moving it.
    log.snapshot = { sequence, time: clock.now() };
    await committer.commit();
    this.#logBytesAtSnapshot = bytes;
    if (previous && !(await isHistoryPinned(this.setup.bus))) await snapshots.delete(nameOf(previous.sequence));
  }

  #inBackground(task: () => Promise<void>): void {
    const { logger, signal, log } = this.setup;
    this.#enqueue(task).catch((error: unknown) => {
      if (!signal.aborted)
        logger.warn('upkeep of a bucket failed, and will be tried again', { log: log.location.subject, error });
    });
  }

  #enqueue(task: () => Promise<void>): Promise<void> {
    return this.#queue(() => {
      this.setup.signal.throwIfAborted();
      return task();
    });
  }
}

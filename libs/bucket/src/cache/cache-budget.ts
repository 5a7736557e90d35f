import { serialQueue } from '@millrace/async';
import { MillraceError } from '@millrace/model';
import type { ProblemSink } from '../environment.js';
import type { Storage } from './storage.js';

/** The fullest cache is flushed once this share of the budget is used. */
const flushFromShare = 0.6;
/** One cache's offsets are 32-bit, so it is held well below that whatever the budget. */
const oneCacheBytesMax = 1024 * 1024 * 1024;
/** Adding up every bucket's usage is worth it only after this share has been written. */
const checkEveryShare = 0.01;

/** While shards cannot be written, buckets that start may take the caches up to this share, so that they can be read. */
const replayShareMax = 1.25;

const diskPlace = "the node's disk";

/** Keeps the write-back caches of a node's buckets within one bound, by flushing and by making writers wait. */
export class CacheBudget {
  readonly #members = new Set<Storage>();
  #uncheckedBytes = 0;
  #mustWait = false;
  #flushing: Promise<void> | undefined;
  readonly #background = serialQueue();

  constructor(
    private readonly bytesMax: number,
    private readonly problems: ProblemSink,
  ) {}

  get bytes(): number {
    let total = 0;
    for (const { bytes } of this.#members) total += bytes;
    return total;
  }

  join(storage: Storage): void {
    this.#members.add(storage);
  }

  leave(storage: Storage): void {
    this.#members.delete(storage);
  }

  /** Takes note that a cache has grown by up to `bytes`. */
  grew(bytes: number): void {
    this.#uncheckedBytes += Math.max(0, bytes);
    if (this.#uncheckedBytes >= Math.min(this.bytesMax, oneCacheBytesMax) * checkEveryShare) this.#relieve();
  }

  /** Resolves when there is room for more writes. Throws STORAGE_FULL when shards cannot be written. */
  async room(): Promise<void> {
    while (this.#mustWait) {
      this.#relieve();
      await this.#flushing;
    }
  }

  /** As `room`, for a bucket that replays its log. The writers of other buckets cannot use up what it has beyond theirs. */
  async roomToReplay(): Promise<void> {
    await this.room().catch((error: unknown) => {
      if (this.#share() > replayShareMax) throw error;
    });
  }

  /** Flushes a bucket that is in no hurry. These run one at a time, so that many buckets do not open at once. */
  flushInBackground(storage: Storage): Promise<void> {
    return this.#background(() => (this.#members.has(storage) ? this.#store(storage) : undefined)).catch(
      () => undefined,
    );
  }

  async #store(storage: Storage): Promise<void> {
    const hasChanges = !storage.ledger.isStored;
    try {
      await storage.flush();
      if (hasChanges) this.problems.end(diskPlace);
    } catch (error) {
      if (!storage.shard.isSuspect) this.problems.begin(diskPlace, MillraceError.from(error).message);
      throw MillraceError.from(error, 'STORAGE_FULL');
    }
  }

  #relieve(): void {
    this.#uncheckedBytes = 0;
    const [fullest, share] = [this.#fullest(), this.#share()];
    this.#mustWait = share > 1;
    if (fullest && share > flushFromShare) this.#flush(fullest);
  }

  #fullest(): Storage | undefined {
    let fullest: Storage | undefined;
    for (const member of this.#members) if (member.bytes > (fullest?.bytes ?? 0)) fullest = member;
    return fullest;
  }

  #share(): number {
    return Math.max(this.bytes / this.bytesMax, (this.#fullest()?.bytes ?? 0) / oneCacheBytesMax);
  }

  #flush(storage: Storage): void {
    if (this.#flushing !== undefined) return;
    this.#flushing = this.#store(storage).then(
      () => {
        this.#flushing = undefined;
        this.#relieve();
      },
      (error: unknown) => {
        this.#flushing = undefined;
        throw error;
      },
    );
    this.#flushing.catch(() => undefined);
  }
}

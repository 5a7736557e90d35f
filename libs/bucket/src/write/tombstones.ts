import type { BucketProtocol, TombstoneCopy } from '@millrace/bus';
import type { Tombstone } from '@millrace/merge';
import { type Key, type PartialRow, partitionOfKey } from '@millrace/model';
import { decodeRecord, encodeRecord, type TombstoneRecord } from '../cache/tombstone-record.js';
import type { BucketContext } from '../context.js';
import { checkPruning, checkTombstoneCopies, checkTombstonePage } from '../requests.js';
import type { Committer } from './committer.js';

type Request<Verb extends keyof BucketProtocol> = BucketProtocol[Verb]['request'];
type Reply<Verb extends keyof BucketProtocol> = BucketProtocol[Verb]['reply'];

/** One request looks at this many records, or bytes of them. */
const pageRecordsMax = 4096;
const pageBytesMax = 768 * 1024;

/** The tombstones of a bucket as its writes see them, committed or not. Its requests must not overlap with writes. */
export class Tombstones {
  #hasFlushed = false;

  constructor(private readonly setup: BucketContext & { readonly committer: Committer }) {}

  get(key: Key, now: number): TombstoneRecord | undefined {
    const bytes = this.setup.committer.tombstones(key);
    return bytes && decodeRecord(this.setup.view.codec, bytes, now);
  }

  /** Puts a key's tombstones into the open commit. `row` has its primary key. */
  set(key: Key, row: PartialRow, tombstones: readonly Tombstone[], old: TombstoneRecord | undefined): void {
    const { view, committer, storage } = this.setup;
    const changedAt = Math.max(storage.ledger.progress.time, (old?.changedAt ?? 0) + 1);
    committer.open.setTombstones(key, encodeRecord(view.codec, { changedAt, key: row, tombstones }));
  }

  async read({ after, changedFrom, buckets }: Request<'tombstones'>): Promise<Reply<'tombstones'>> {
    const { view, storage, clock } = this.setup;
    const copies: TombstoneCopy[] = [];
    const last = await this.#visitPage(after, (key, record) => {
      const { changedAt, key: row } = decodeRecord(view.codec, record, clock.now());
      if (changedAt >= changedFrom) copies.push({ bucket: view.codec.bucketOf(row, buckets), key, record });
    });
    return { revision: view.table.revision, copies, last, time: storage.ledger.progress.time };
  }

  /** Takes the records that are newer than its own, so they may come in any order and any number of times. */
  async copy({ copies }: Request<'copyTombstones'>): Promise<void> {
    const { view, committer, clock } = this.setup;
    checkTombstoneCopies(copies);
    await this.#change(() => {
      const now = clock.now();
      for (const { key, record } of copies) {
        const isNewer = decodeRecord(view.codec, record, now).changedAt > (this.get(key, now)?.changedAt ?? 0);
        if (isNewer) committer.open.setTombstones(key, record);
      }
    });
  }

  async forget({ after, partitions }: Request<'forgetTombstones'>): Promise<Key | null> {
    const { view, clock } = this.setup;
    checkPruning({ partitions });
    const wanted = new Set(view.partitionIds(partitions));
    const keys: Key[] = [];
    const last = await this.#visitPage(after, (key) => {
      if (wanted.has(partitionOfKey(key))) keys.push(key);
    });
    if (keys.length === 0) return last;
    await this.#change(() => {
      for (const key of keys) {
        const old = this.get(key, clock.now());
        if (old) this.set(key, old.key, [], old);
      }
    });
    return last;
  }

  async #change(apply: () => void): Promise<void> {
    const { committer, budget } = this.setup;
    await budget.room();
    await committer.room();
    committer.open.begin();
    apply();
    budget.grew(committer.open.unitWeight);
    await committer.commit();
  }

  /** Returns the key to go on after, or null at the end. All pages together have every record from before the first. */
  async #visitPage(after: Key | undefined, visit: (key: Key, record: Buffer) => void): Promise<Key | null> {
    const { storage, committer } = this.setup;
    checkTombstonePage(after);
    if (after === undefined || !this.#hasFlushed) {
      await committer.settled();
      if (storage.tombstones.bytes > 0) await storage.flush();
      this.#hasFlushed = true;
    }
    let [count, bytes] = [0, 0];
    for (const { key, value } of storage.tombstones.flushed(after)) {
      visit(key, value);
      bytes += key.length + value.length;
      if (++count >= pageRecordsMax || bytes >= pageBytesMax) return key;
    }
    return null;
  }
}

import type { Segment } from '@millrace/bus';
import { segmentRows } from '@millrace/columnar';
import {
  ChangeKind,
  hasCode,
  isKeyTable,
  MillraceError,
  rowUpgrader,
  type TableCodec,
  weightOf,
} from '@millrace/model';
import { Storage } from '../cache/storage.js';
import type { BucketContext } from '../context.js';
import { bucketName } from '../environment.js';
import { type LogEntry, type LogTail, readEntries } from '../log/log-entries.js';
import type { Shard } from './shard.js';
import { restoreSnapshot, snapshotName } from './snapshot.js';

export interface RecoverySetup extends Pick<BucketContext, 'bus' | 'snapshots' | 'budget' | 'bucket' | 'signal'> {
  readonly codec: TableCodec;
  readonly shard: Shard;
  /** The log's newest message and snapshot, as they were before any claim of this node's. */
  readonly tail: Pick<LogTail, 'sequence' | 'snapshot'>;
  /** Absent when another node owns the bucket, and this one only follows it as far as `tail`. */
  readonly claim?: LogEntry;
  /** Tells of damage that has been found. */
  report(message: string): void;
}

const replayFetchBytes = 4 * 1024 * 1024;
/** Bookkeeping is outside the cache's budget, so a long replay flushes it by count. */
const unstoredEntriesMax = 20_000;

/**
 * Brings a bucket's state up to date: from the shard on disk if the log continues it, else from the newest
 * snapshot, else from the start of the log. The result is a member of the budget.
 */
export async function recover(setup: RecoverySetup): Promise<Storage> {
  const { shard, tail, codec, bucket, snapshots, signal, report } = setup;
  const local = await openLocal(setup);
  const { sequence } = local.ledger.progress;
  if (sequence > 0 && (await catchUp(local, setup))) return local;
  if (sequence > 0 && sequence >= (tail.snapshot?.sequence ?? 0)) {
    // The log was not trimmed past this shard, so it has lost what the shard applied.
    report('the shard is ahead of its log, so NATS has lost acknowledged writes; it was set aside and rebuilt');
    await shard.discard('ahead');
  }

  let fault = 'it has no snapshot that the log continues';
  if (tail.snapshot) {
    await shard.discard();
    try {
      await restoreSnapshot(shard, snapshots, snapshotName(codec.table.id, bucket, tail.snapshot.sequence), signal);
      const restored = new Storage(shard, codec);
      if (await catchUp(restored, setup)) return restored;
    } catch (error) {
      if (!hasCode(error, 'DATA_DAMAGED')) throw error;
      fault = (error as Error).message;
    }
  }

  await shard.discard();
  const rebuilt = new Storage(shard, codec);
  if (!(await catchUp(rebuilt, setup))) {
    throw new MillraceError('DATA_DAMAGED', `${bucketName(codec.table, bucket)} has a trimmed log, and ${fault}`);
  }
  if (tail.snapshot) report(`${fault}; the shard was rebuilt from the log`);
  return rebuilt;
}

/** A shard is a cache, so one that another release wrote is simply made again. */
async function openLocal({ shard, codec }: RecoverySetup): Promise<Storage> {
  try {
    return new Storage(shard, codec);
  } catch (error) {
    if (!hasCode(error, 'UNKNOWN_FORMAT')) throw error;
    await shard.discard();
    return new Storage(shard, codec);
  }
}

/** Replays the log after the storage's progress. Returns false if the log does not continue it. */
async function catchUp(storage: Storage, setup: RecoverySetup): Promise<boolean> {
  const { bus, bucket, tail, claim, budget, codec, signal } = setup;
  const { sequence, id } = storage.ledger.progress;
  if (sequence > tail.sequence) return false;
  budget.join(storage);
  let isJoined = false;
  // Rows of a flush that did not finish are set again by the replay, provided that the log still holds their changes.
  let { intended } = storage.ledger;
  try {
    // An empty state starts the chain. Any other is checked against the message that it applied last.
    const range = { from: sequence, to: (claim ?? tail).sequence, bytesMax: replayFetchBytes };
    const location = bus.subjects.log(codec.table, bucket);
    for await (const entry of claim?.previous === 0 ? [claim] : readEntries(bus, location, range, signal)) {
      if (!isJoined) {
        isJoined = sequence === 0 ? entry.previous === 0 : entry.sequence === sequence && entry.id === id;
        if (!isJoined) return false;
        if (sequence !== 0) continue;
      }
      if (entry.sequence === intended?.sequence && entry.id === intended.id) intended = undefined;
      const bytesBefore = storage.bytes;
      if (isKeyTable(codec.table)) for (const segment of entry.commit?.segments ?? []) replay(segment, storage, codec);
      storage.tombstones.commit(entry.commit?.tombstones ?? []);
      storage.ledger.apply(entry, entry.commit);
      budget.grew(storage.bytes - bytesBefore);
      if (storage.bytes > bytesBefore) await budget.roomToReplay();
      if (storage.ledger.unstoredEntries > unstoredEntriesMax) await storage.flush();
    }
    isJoined &&= intended === undefined;
    return isJoined;
  } catch (error) {
    isJoined = false;
    throw error;
  } finally {
    if (!isJoined) {
      budget.leave(storage);
      await storage.close();
    }
  }
}

function replay(segment: Segment, storage: Storage, codec: TableCodec): void {
  const { schema, partition, kinds, time } = segment;
  if (!codec.hasPartition(partition)) return;
  const { columns } = codec.schemaById(schema);
  const upgrade = rowUpgrader(columns, codec.columns, null);
  segmentRows(columns, segment).forEach((stored, index) => {
    const kind = kinds?.[index] ?? ChangeKind.insert;
    if (kind === ChangeKind.updateBefore) return;
    const row = upgrade(stored);
    storage.rows.commit(codec.keyOf(partition, row), kind === ChangeKind.delete ? null : row, time, weightOf(row));
  });
}

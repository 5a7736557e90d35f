import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { bucketRows, TableRef } from '@millrace/access';
import { type LakeLock, type Row, rowUpgrader, TableCodec, WriteOp } from '@millrace/model';
import type { Snapshot } from '@millrace/paimon';
import { open } from 'lmdb';
import { lockedPartitions, partitionFilter } from '../partitions.js';
import { CopyWriter } from './copy-writer.js';
import type { Task } from './task.js';

/**
 * Makes the locked partitions of a key table's buckets hold the rows of a snapshot. A bucket logs only the rows that
 * differ, so jobs get the exact difference, and a restore that is repeated changes nothing more.
 */
export async function restoreBuckets(
  { context, table, paimon }: Task,
  lock: LakeLock,
  snapshot: Snapshot | undefined,
): Promise<void> {
  const partitions = lockedPartitions(table, lock);
  if (partitions?.length === 0) return;
  const ref = new TableRef(context.link, table);
  const codec = TableCodec.of(table);
  const writer = new CopyWriter(ref, codec, lock);
  const keyOf = (row: Row): Buffer => Buffer.from(codec.keyOf(codec.partitionOf(row) ?? 0, row), 'latin1');
  // The keys that are to stay, on disk, since they may be any number.
  const path = join(context.scratchDir, randomUUID());
  const kept = open<Buffer, Buffer>({
    path,
    keyEncoding: 'binary',
    encoding: 'binary',
    noSync: true,
    overlappingSync: false,
  });
  const read = await paimon.read({
    snapshot,
    columns: codec.columns,
    ...(partitions && { filter: partitionFilter(table, partitions) }),
  });
  try {
    const nothing = Buffer.alloc(0);
    for await (const rows of read.pages()) {
      kept.transactionSync(() => {
        for (const row of rows) kept.putSync(keyOf(row), nothing);
      });
      await writer.write(WriteOp.upsert, rows);
    }
    const columns = codec.primaryIndexes.map((index) => codec.column(index));
    const layOut = rowUpgrader(columns, codec.columns, null);
    for (const bucket of ref.buckets) {
      for await (const { rows } of bucketRows(ref, bucket, {
        columns,
        partitions: partitions?.map(({ values }) => values),
      })) {
        await writer.write(
          WriteOp.delete,
          rows.map(layOut).filter((row) => !kept.doesExist(keyOf(row))),
        );
      }
    }
    await writer.flush();
    await ref.forgetTombstones({ partitions: partitions?.map(({ values }) => values), seal: lock.id });
  } finally {
    await Promise.all([read.close(), kept.close()]);
    await rm(path, { recursive: true, force: true });
  }
}

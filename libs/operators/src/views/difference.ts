import { randomUUID } from 'node:crypto';
import { asValues, bucketRows, lookupRows, type TableRef, TableWriter } from '@millrace/access';
import { type Row, WriteOp } from '@millrace/model';
import type { SwapRecord } from './swap.js';

const copierKeepMs = 86_400_000;

/**
 * Makes one bucket of a view hold the rows of the same bucket of `staging`, which has the same columns and keys. The
 * bucket logs only the rows that differ, so followers get the difference and a repeat changes nothing. The deletes come
 * last, so the view is not emptied on the way.
 */
export async function copyDifference(
  staging: TableRef,
  view: TableRef,
  bucket: number,
  { id, writers }: SwapRecord,
): Promise<void> {
  const { codec } = view;
  const copier = new TableWriter(view, { id: `${id}:${randomUUID()}`, keepMs: copierKeepMs }, 'copy');
  let position = 0;
  const copy = async (op: WriteOp, rows: readonly Row[]): Promise<void> => {
    const writes = rows.map((row) => ({ op, row }));
    if (writes.length > 0) await copier.write(codec, writes, { position: ++position, bucket });
  };
  for await (const { rows } of bucketRows(staging, bucket)) await copy(WriteOp.upsert, rows);
  for await (const { rows } of bucketRows(view, bucket)) {
    const kept = await lookupRows(staging, staging.codec, rows, asValues, { columns: [] });
    await copy(
      WriteOp.delete,
      rows.filter((_, index) => kept.rows[index] === null),
    );
  }
  // An actor that starts sends its last pages again, and the view must skip those that the staging table had applied.
  for (const writer of writers) {
    const applied = await staging.ask(bucket, 'writerPosition', { id: writer });
    if (applied > 0) await new TableWriter(view, { id: writer }).write(codec, [], { position: applied, bucket });
  }
}

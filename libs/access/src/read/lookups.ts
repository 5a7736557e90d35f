import type { EncodedRows } from '@millrace/bus';
import { ByteReader, ByteWriter, type Column, MillraceError, type PartialRow, type TableCodec } from '@millrace/model';
import type { TableRef } from '../table-ref.js';
import { mapBuckets } from '../table-ref.js';
import type { RowForm, Rows } from './projection.js';

export interface LookupOptions {
  /** The columns to return; by default those of the newest schema. */
  readonly columns?: readonly Column[] | undefined;
  /** Inserts each key that has no row, and returns that row. */
  readonly resolve?: boolean;
  /** Throws LIMIT_EXCEEDED once the rows found take more than this. */
  readonly bytesMax?: number | undefined;
}

/** Keys in one request. At the largest key size that is 4 MB. */
export const keysPerRequestMax = 2048;

/** The rows of `keys`, in order, with null for a missing one. Keys are laid out as `codec`'s schema. */
export async function lookupRows<R>(
  table: TableRef,
  codec: TableCodec,
  keys: readonly PartialRow[],
  form: RowForm<R>,
  options: LookupOptions = {},
): Promise<Rows<R | null>> {
  const ref = table.current();
  const answers: { indexes: readonly number[]; reply: EncodedRows }[] = [];
  let bytesLeft = options.bytesMax ?? Number.POSITIVE_INFINITY;
  await mapBuckets(indexesByBucket(codec, keys, ref.table.settings.buckets), async ([bucket, indexes]) => {
    for (let from = 0; from < indexes.length; ) {
      const asked = indexes.slice(from, from + keysPerRequestMax);
      const request = encodeKeys(codec, keys, asked);
      const reply = await ref.ask(bucket, options.resolve ? 'resolve' : 'lookup', request);
      answers.push({ indexes: asked, reply });
      from += reply.count;
      bytesLeft -= reply.rows.length;
      if (bytesLeft < 0) throw new MillraceError('LIMIT_EXCEEDED', `the rows found exceed ${options.bytesMax} bytes`);
    }
  });
  const latest = await ref.reach(answers.reduce((newest, { reply }) => Math.max(newest, reply.revision), 0));
  if (ref.current() !== ref) return lookupRows(ref, codec, keys, form, options);
  const columns = options.columns ?? latest.columns;
  const rows = new Array<R | null>(keys.length).fill(null);
  for (const { indexes, reply } of answers) {
    const read = form(latest, reply.schema, columns);
    const input = new ByteReader(reply.rows);
    for (let index = 0; index < reply.count; index++) {
      if (input.byte() === 1) rows[indexes[index] as number] = read(input);
    }
  }
  return { columns, rows };
}

/** The indexes of the keys of each bucket, rising. */
export function indexesByBucket(
  codec: TableCodec,
  keys: readonly PartialRow[],
  buckets?: number,
): Map<number, number[]> {
  const indexes = new Map<number, number[]>();
  keys.forEach((key, at) => {
    const bucket = codec.bucketOf(key, buckets);
    if (!indexes.get(bucket)?.push(at)) indexes.set(bucket, [at]);
  });
  return indexes;
}

export function encodeKeys(codec: TableCodec, keys: readonly PartialRow[], indexes?: readonly number[]): EncodedRows {
  const count = indexes?.length ?? keys.length;
  const out = new ByteWriter(32 * count + 1);
  for (let index = 0; index < count; index++)
    codec.partialRows.write(out, keys[indexes?.[index] ?? index] as PartialRow);
  return { revision: codec.table.revision, schema: codec.schema.id, count, rows: out.written() };
}

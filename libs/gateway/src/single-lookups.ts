import { TableIo, type TableRef } from '@millrace/access';
import type { EncodedRows, Message } from '@millrace/bus';
import {
  ByteReader,
  ByteWriter,
  hasCode,
  isKeyTable,
  MillraceError,
  memoize,
  type PartialRow,
  rowJsonWriter,
  type TableCodec,
  toBuffer,
} from '@millrace/model';
import { batchRequestsMax, bodyBytesMax, type Outcomes, type SingleRequests } from './single-requests.js';

interface Batch {
  readonly codec: TableCodec;
  readonly keys: ByteWriter;
  readonly requests: Message[];
}

/** The replies of one batch together. */
const replyBytesMax = 4 * 1024 * 1024;
const [rowLead, noRow] = [Buffer.from('{"row":'), Buffer.from('{"row":null}')];
const closeBrace = 125;
const jsonWriterOf = memoize(rowJsonWriter);
/** A key that has a column `cursor` can look like the request for a next page. */
const hasPlainKeys = memoize(
  (codec: TableCodec): boolean =>
    isKeyTable(codec.table) && codec.primaryIndexes.every((index) => codec.column(index).name !== 'cursor'),
);

/** Asks a bucket for many single keys at once, and writes the replies from the stored bytes. */
export class SingleLookups implements SingleRequests {
  readonly #open = new Map<number, Batch>();

  constructor(private readonly ref: TableRef) {}

  take(request: Message, outcomes: Outcomes): boolean {
    const { codec } = this.ref;
    const key = request.data.length <= bodyBytesMax && keyIn(codec, toBuffer(request.data));
    if (!key) return false;
    const bucket = codec.bucketOf(key);
    let batch = this.#open.get(bucket);
    if (batch?.codec !== codec || batch.requests.length >= batchRequestsMax) {
      const opened = { codec, keys: new ByteWriter(), requests: [] };
      this.#open.set(bucket, opened);
      queueMicrotask(() => void this.#send(bucket, opened, outcomes));
      batch = opened;
    }
    codec.partialRows.write(batch.keys, key);
    batch.requests.push(request);
    return true;
  }

  async #send(bucket: number, batch: Batch, outcomes: Outcomes): Promise<void> {
    if (this.#open.get(bucket) === batch) this.#open.delete(bucket);
    const { codec, keys, requests } = batch;
    const { revision } = codec.table;
    let replies: Uint8Array[] = [];
    try {
      const asked = { revision, schema: codec.schema.id, count: requests.length, rows: keys.written() };
      const found = await this.ref.ask(bucket, 'lookup', asked);
      // A newer descriptor may have other columns, or other buckets.
      if (found.revision === revision && this.ref.current() === this.ref) replies = repliesOf(codec, found);
    } catch (error) {
      // A view that is replaced may get another table.
      if (!hasCode(error, 'TABLE_NOT_FOUND')) {
        for (const request of requests) outcomes.refuse(request, MillraceError.from(error));
        return;
      }
    }
    for (let index = 0; index < requests.length; index++) {
      const reply = replies[index];
      if (reply) outcomes.answer(requests[index] as Message, reply);
      else outcomes.giveBack(requests[index] as Message);
    }
  }
}

function keyIn(codec: TableCodec, body: Buffer): PartialRow | undefined {
  if (!hasPlainKeys(codec)) return undefined;
  const io = TableIo.of(codec);
  const members = io.scanner.row(body);
  return members && io.keyReader.plainKey(members);
}

/** There are fewer replies than keys if the rows are large. */
function repliesOf({ columns }: TableCodec, { count, rows }: EncodedRows): Uint8Array[] {
  const [input, out, writeRow] = [new ByteReader(rows), new ByteWriter(4 * rows.length), jsonWriterOf(columns)];
  const replies: Uint8Array[] = [];
  while (replies.length < count && out.length < replyBytesMax) {
    if (input.byte() === 0) {
      replies.push(noRow);
      continue;
    }
    const start = out.length;
    out.copy(rowLead, 0, rowLead.length);
    writeRow(input, out);
    out.byte(closeBrace);
    replies.push(new Uint8Array(out.buffer.buffer, out.buffer.byteOffset + start, out.length - start));
  }
  return replies;
}

import { checkKeySize, TableIo, type TableWriter, WriteOrder, type WriteResult } from '@millrace/access';
import type { Message } from '@millrace/bus';
import { Expansion, isRescaling, MillraceError, type TableCodec, toBuffer, type Write } from '@millrace/model';
import type { Reservation, RowMemory } from './row-memory.js';
import { batchRequestsMax, bodyBytesMax, type Outcomes, type SingleRequests } from './single-requests.js';

interface Batch {
  readonly writes: Write[];
  readonly requests: Message[];
  readonly memory: Reservation;
  bytes: number;
}

const written = Buffer.from('{"written":1}');

/** Hands many single rows to a table's writer at once. Each still succeeds or fails by itself. */
export class SingleWrites implements SingleRequests {
  readonly #order = new WriteOrder();
  #open: { readonly codec: TableCodec; readonly outcomes: Outcomes; readonly batches: Map<number, Batch> } | undefined;

  constructor(
    private readonly writer: TableWriter,
    private readonly rowMemory: RowMemory,
  ) {}

  /** For the table's other writes, which must not pass the single ones that came before them. */
  readonly order: Pick<WriteOrder, 'submit'> = {
    submit: (prepare, step) => {
      this.#flush();
      return this.#order.submit(prepare, step);
    },
  };

  take(request: Message, outcomes: Outcomes): boolean {
    const { codec } = this.writer.ref.current();
    // A batch must stay in one bucket, so that a failure which it shares is true of each of its rows.
    if (isRescaling(codec.table)) return false;
    const io = TableIo.of(codec);
    const members =
      request.data.length <= bodyBytesMax && io.ingestFormat === 'rows' && io.scanner.row(toBuffer(request.data));
    if (!members) return false;
    try {
      const expansion = new Expansion(codec.schema);
      const write = io.readMembers(members);
      checkKeySize(codec, write.row);
      if (codec.partitionOf(write.row) === undefined) return false;
      const batch = this.#batchFor(codec, codec.bucketOf(write.row), outcomes);
      const bytes = batch.bytes + expansion.bytes(1);
      batch.memory.growTo(bytes);
      batch.bytes = bytes;
      batch.writes.push(write);
      batch.requests.push(request);
      return true;
    } catch {
      return false;
    }
  }

  #batchFor(codec: TableCodec, bucket: number, outcomes: Outcomes): Batch {
    if (this.#open?.codec !== codec || this.#open.batches.get(bucket)?.writes.length === batchRequestsMax) {
      this.#flush();
      this.#open = { codec, outcomes, batches: new Map() };
      queueMicrotask(() => this.#flush());
    }
    let batch = this.#open.batches.get(bucket);
    if (!batch) {
      batch = { writes: [], requests: [], memory: this.rowMemory.reservation(), bytes: 0 };
      this.#open.batches.set(bucket, batch);
    }
    return batch;
  }

  #flush(): void {
    if (!this.#open) return;
    const { codec, outcomes, batches } = this.#open;
    this.#open = undefined;
    for (const batch of batches.values()) if (batch.writes.length > 0) void this.#send(codec, batch, outcomes);
  }

  async #send(codec: TableCodec, { writes, requests, memory }: Batch, outcomes: Outcomes): Promise<void> {
    const ready = { writer: this.writer, codec, writes, options: { areSeparate: true, reject: 'row' as const } };
    const result: WriteResult | MillraceError = await this.#order
      .submit(() => ready)
      .catch((error: unknown) => MillraceError.from(error));
    memory.release();
    const refusals = new Map(
      result instanceof MillraceError ? [] : result.rejected.map(({ row, error }) => [row, refusalOf(error)]),
    );
    for (let row = 0; row < requests.length; row++) {
      const error = result instanceof MillraceError ? result : refusals.get(row);
      if (error) outcomes.refuse(requests[row] as Message, error);
      else outcomes.answer(requests[row] as Message, written);
    }
  }
}

/** As a request of that one row would be refused. */
function refusalOf(error: MillraceError): MillraceError {
  return error.within('row 0', { row: 0, notApplied: [0] });
}

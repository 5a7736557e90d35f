import { randomUUID } from 'node:crypto';
import { type TableRef, TableWriter } from '@millrace/access';
import { type LakeLock, type Row, type TableCodec, type WriteOp, weightOf } from '@millrace/model';

const writeBytesMax = 2 * 1024 * 1024;
const writerKeepMs = 86_400_000;

/** Pipelines whole rows to buckets under a lock. */
export class CopyWriter {
  readonly id: string;
  readonly #writer: TableWriter;
  #position = 0;
  #written: Promise<unknown> = Promise.resolve();

  constructor(
    ref: TableRef,
    private readonly codec: TableCodec,
    lock: LakeLock,
  ) {
    this.id = `${lock.id}:${randomUUID()}`;
    this.#writer = new TableWriter(ref, { id: this.id, keepMs: writerKeepMs }, 'copy');
  }

  async write(op: WriteOp, rows: readonly Row[]): Promise<void> {
    for (let [from, to, bytes] = [0, 0, 0]; from < rows.length; [from, bytes] = [to, 0]) {
      while (to < rows.length && bytes < writeBytesMax) bytes += weightOf(rows[to++] as Row);
      await this.#writer.room();
      const writes = rows.slice(from, to).map((row) => ({ op, row }));
      this.#written = Promise.all([
        this.#written,
        this.#writer.write(this.codec, writes, { position: ++this.#position }),
      ]).then(() => undefined);
      this.#written.catch(() => undefined);
    }
  }

  async flush(): Promise<void> {
    await this.#written;
  }
}

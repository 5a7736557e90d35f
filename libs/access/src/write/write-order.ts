import { MillraceError, type TableCodec, type Write, WriteOp } from '@millrace/model';
import type { Step } from '@millrace/telemetry';
import type { TableWriter, WriteOptions } from './table-writer.js';
import type { WriteResult } from './write-outcome.js';

/** A write that has been checked, with the writer that is to send it. */
export interface ReadyWrite {
  readonly writer: TableWriter;
  readonly codec: TableCodec;
  readonly writes: readonly Write[];
  readonly options?: WriteOptions;
}

const waitingWritesMax = 262_144;

/** Makes sure that a write's partitions exist, so that one which is not allowed fails the write before any of it applies. */
export function withPartitions(write: ReadyWrite): ReadyWrite | Promise<ReadyWrite> {
  const { writer, codec, writes } = write;
  if (codec.partitionIndexes.length === 0) return write;
  const rows = writes.filter(({ op }) => op === WriteOp.upsert).map(({ row }) => row);
  const missing = writer.ref.missingPartitions(codec, rows);
  return missing.length === 0 ? write : writer.ref.createPartitions(missing).then(() => write);
}

/** Hands writes to their writer in the order of the calls, although some must first wait for the catalog. */
export class WriteOrder {
  #tail: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  /** The write belongs to the traces of `step`. */
  submit(prepare: () => ReadyWrite | Promise<ReadyWrite>, step?: Step): Promise<WriteResult> {
    try {
      if (this.#waiting >= waitingWritesMax) {
        throw new MillraceError('OVERLOADED', `${waitingWritesMax} writes wait for the catalog; await some first`);
      }
      const ready = this.#waiting === 0 ? prepare() : this.#tail.then(prepare);
      return ready instanceof Promise ? this.#sendLater(ready, step) : send(ready, step);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #sendLater(ready: Promise<ReadyWrite>, step: Step | undefined): Promise<WriteResult> {
    this.#waiting++;
    // The result is boxed so that the next write waits for this one to be queued, not to be durable.
    const queued = ready.then((write) => ({ result: send(write, step) })).finally(() => this.#waiting--);
    this.#tail = queued.catch(() => undefined);
    return queued.then(({ result }) => result);
  }
}

function send({ writer, codec, writes, options }: ReadyWrite, step: Step | undefined): Promise<WriteResult> {
  return writer.write(codec, writes, step ? { ...options, traces: step.traces } : options);
}

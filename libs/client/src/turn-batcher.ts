import type { TableRef } from '@millrace/access';
import { type Deferred, deferred } from '@millrace/async';
import type { PartialRow, TableCodec } from '@millrace/model';

export interface Batch {
  readonly ref: TableRef;
  readonly codec: TableCodec;
  readonly keys: PartialRow[];
}

interface OpenBatch<Answer> extends Batch {
  readonly answers: Deferred<Answer[]>;
}

/** A batch takes no more calls once it has this many keys. */
const batchKeysMax = 8192;

/** Asks together for the keys that are wanted in one turn of the event loop. `send` gives one answer for each key. */
export class TurnBatcher<Answer> {
  #open: OpenBatch<Answer> | undefined;

  constructor(private readonly send: (batch: Batch) => Promise<Answer[]>) {}

  ask(ref: TableRef, codec: TableCodec, keys: readonly PartialRow[]): Promise<Answer[]> {
    const batch = this.#batchFor(ref, codec);
    const from = batch.keys.length;
    for (const key of keys) batch.keys.push(key);
    const to = batch.keys.length;
    return batch.answers.promise.then((answers) => answers.slice(from, to));
  }

  askOne(ref: TableRef, codec: TableCodec, key: PartialRow): Promise<Answer> {
    const batch = this.#batchFor(ref, codec);
    const at = batch.keys.push(key) - 1;
    return batch.answers.promise.then((answers) => answers[at] as Answer);
  }

  #batchFor(ref: TableRef, codec: TableCodec): OpenBatch<Answer> {
    if (this.#open?.codec !== codec || this.#open.keys.length >= batchKeysMax) {
      const batch = { ref, codec, keys: [], answers: deferred<Answer[]>() };
      this.#open = batch;
      setImmediate(() => {
        if (this.#open === batch) this.#open = undefined;
        this.send(batch).then(batch.answers.resolve, batch.answers.reject);
      });
    }
    return this.#open;
  }
}

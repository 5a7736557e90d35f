import { limits, MillraceError } from '@millrace/model';

/** Notes that a request's rows now expand to so many bytes in all, or throws if they may not. */
export type Reserve = (bytes: number) => void;

/** Bounds what the rows of a node's requests expand to in memory, for each request and for all together. */
export class RowMemory {
  #held = 0;

  /** What `serve` notes is held until it ends. */
  async during<T>(serve: (reserve: Reserve) => Promise<T>): Promise<T> {
    let own = 0;
    try {
      return await serve((bytes) => {
        if (bytes <= own) return;
        if (bytes > limits.expandedBytesMax) throw tooLarge();
        if (this.#held - own + bytes > limits.expandedBytesMax)
          throw new MillraceError('OVERLOADED', "the node's space for the rows of requests is full; try again shortly");
        this.#held += bytes - own;
        own = bytes;
      });
    } finally {
      this.#held -= own;
    }
  }
}

function tooLarge(): MillraceError {
  const size = `more than ${limits.expandedBytesMax} bytes, at 8 for each column of the table`;
  return new MillraceError('BATCH_TOO_LARGE', `the rows expand to ${size}; send fewer rows at a time`);
}

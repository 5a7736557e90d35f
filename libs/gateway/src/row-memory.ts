import { limits, MillraceError } from '@millrace/model';

/** Bounds what the rows of a node's requests expand to in memory, for each request and for all together. */
export class RowMemory {
  held = 0;

  /** For one request, which must release it. */
  reservation(): Reservation {
    return new Reservation(this);
  }
}

export class Reservation {
  #own = 0;

  constructor(private readonly memory: RowMemory) {}

  /** Notes that the request's rows now expand to so many bytes in all, or throws if they may not. */
  growTo(bytes: number): void {
    if (bytes <= this.#own) return;
    if (bytes > limits.expandedBytesMax) throw tooLarge();
    if (this.memory.held - this.#own + bytes > limits.expandedBytesMax)
      throw new MillraceError('OVERLOADED', "the node's space for the rows of requests is full; try again shortly");
    this.memory.held += bytes - this.#own;
    this.#own = bytes;
  }

  release(): void {
    this.memory.held -= this.#own;
    this.#own = 0;
  }
}

function tooLarge(): MillraceError {
  const size = `more than ${limits.expandedBytesMax} bytes, at 8 for each column of the table`;
  return new MillraceError('BATCH_TOO_LARGE', `the rows expand to ${size}; send fewer rows at a time`);
}

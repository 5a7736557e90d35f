/** A tight loop reads the clock once in this many rows. */
export const paceEveryRows = 32;

/**
 * Shares a node's event loop between one kind of bulk work and everything else. All of that work together gets one slice
 * of time in each turn of the loop, so the node's lease and its lookups do not wait for however much there is.
 */
export class Pacer {
  /** Longest waiting first. */
  readonly #waiting: (() => void)[] = [];
  #sliceEnd = 0;
  #hasSliceThisTurn = false;

  constructor(private readonly sliceMs: number) {}

  get isDue(): boolean {
    return performance.now() > this.#sliceEnd;
  }

  /** Resolves within a slice, after those that asked earlier have had their time. */
  turn(): Promise<void> {
    setImmediate(this.#wakeOne);
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  readonly #wakeOne = (): void => {
    if (!this.#hasSliceThisTurn) {
      this.#hasSliceThisTurn = true;
      this.#sliceEnd = performance.now() + this.sliceMs;
      setImmediate(() => {
        this.#hasSliceThisTurn = false;
      });
    }
    if (this.isDue) setImmediate(this.#wakeOne);
    else this.#waiting.shift()?.();
  };
}

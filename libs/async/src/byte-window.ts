interface Turn {
  readonly bytes: number;
  readonly start: () => void;
}

/** Bounds the bytes that are under way, and admits those who wait in order. What exceeds the bound by itself goes alone. */
export class ByteWindow {
  readonly #waiting = new Set<Turn>();
  #bytes = 0;
  /** Rises whenever bytes leave. */
  progress = 0;

  constructor(private readonly bytesMax: number) {}

  /** Calls `start`, which must not throw, as soon as there is room. The result gives up the room or the wait, and can be repeated. */
  enter(bytes: number, start: () => void): () => void {
    const turn = { bytes, start };
    let hasLeft = false;
    this.#waiting.add(turn);
    this.#admit();
    return () => {
      if (hasLeft) return;
      hasLeft = true;
      if (!this.#waiting.delete(turn)) {
        this.#bytes -= bytes;
        this.progress++;
      }
      this.#admit();
    };
  }

  #admit(): void {
    for (const turn of this.#waiting) {
      if (this.#bytes > 0 && this.#bytes + turn.bytes > this.bytesMax) return;
      this.#waiting.delete(turn);
      this.#bytes += turn.bytes;
      turn.start();
    }
  }
}

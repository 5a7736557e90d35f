/** Lets so many tasks run at once, in the order of asking. One that takes longer than `turnMs` no longer holds others back. */
export class Turns {
  readonly #waiting = new Set<() => void>();
  #running = 0;

  constructor(
    private readonly runningMax: number,
    private readonly turnMs: number,
  ) {}

  /** Resolves with the way to end the turn, which may be called more than once. */
  async take(): Promise<() => void> {
    if (this.#running < this.runningMax) this.#running++;
    else await new Promise<void>((resolve) => this.#waiting.add(resolve));
    let isOver = false;
    const end = (): void => {
      if (isOver) return;
      isOver = true;
      clearTimeout(timer);
      const [next] = this.#waiting;
      if (!next) this.#running--;
      else if (this.#waiting.delete(next)) next();
    };
    const timer = setTimeout(end, this.turnMs).unref();
    return end;
  }

  async run<T>(task: () => Promise<T>): Promise<T> {
    const end = await this.take();
    return task().finally(end);
  }
}

/** While other turns end, a slow one may only be a sign of load, to which more tasks would add. It gets this much longer. */
const extensionsMax = 9;

/** Lets so many tasks run at once, in the order of asking. One that takes longer than `turnMs` no longer holds others back. */
export class Turns {
  readonly #waiting = new Set<() => void>();
  #running = 0;
  /** How many turns have been ended by their tasks. */
  #finished = 0;

  constructor(
    private readonly runningMax: number,
    private readonly turnMs: number,
  ) {}

  /** Resolves with the way to end the turn, which may be called more than once. */
  async take(): Promise<() => void> {
    if (this.#running < this.runningMax) this.#running++;
    else await new Promise<void>((resolve) => this.#waiting.add(resolve));
    let [isOver, extensions, finished] = [false, 0, this.#finished];
    const passOn = (): void => {
      if (isOver) return;
      isOver = true;
      clearInterval(timer);
      const [next] = this.#waiting;
      if (!next) this.#running--;
      else if (this.#waiting.delete(next)) next();
    };
    const timer = setInterval(() => {
      if (finished === this.#finished || extensions++ === extensionsMax) passOn();
      finished = this.#finished;
    }, this.turnMs).unref();
    return () => {
      this.#finished++;
      passOn();
    };
  }

  async run<T>(task: () => Promise<T>): Promise<T> {
    const end = await this.take();
    return task().finally(end);
  }
}

import { throwIfStopped } from '@millrace/async';
import { MillraceError } from '@millrace/model';

/** Lets a bounded number of queries run, and a bounded number wait their turn. */
export class Slots {
  readonly #waiting = new Set<() => void>();
  #taken = 0;

  constructor(
    private readonly runningMax: number,
    private readonly waitingMax: number,
  ) {}

  /** Waits for a slot, which is held until `signal` aborts. */
  async hold(signal: AbortSignal): Promise<void> {
    throwIfStopped(signal);
    if (this.#taken >= this.runningMax && this.#waiting.size >= this.waitingMax) {
      const load = `${this.#taken} queries run and ${this.#waiting.size} wait`;
      throw new MillraceError('OVERLOADED', `${load} on this node; try again later`);
    }
    await new Promise<void>((resolve) => {
      const admit = (): void => {
        this.#waiting.delete(admit);
        this.#taken++;
        resolve();
      };
      const leave = (): void => {
        resolve();
        if (this.#waiting.delete(admit)) return;
        this.#taken--;
        this.#waiting.values().next().value?.();
      };
      signal.addEventListener('abort', leave, { once: true });
      if (this.#taken < this.runningMax) admit();
      else this.#waiting.add(admit);
    });
    throwIfStopped(signal);
  }
}

import { Notifier } from '@millrace/async';

/** Keeps a node's buckets from starting commits, for the moment that a backup needs to see every log at rest. */
export class CommitGate {
  readonly #changes = new Notifier();
  #opensAt = 0;

  get isShut(): boolean {
    return performance.now() < this.#opensAt;
  }

  /** The gate opens by itself after `ms`. */
  shut(ms: number): void {
    this.#opensAt = performance.now() + ms;
    this.#changes.notify();
  }

  /** Resolves when the gate may have opened. */
  wait(signal: AbortSignal): Promise<void> {
    return this.#changes.wait(this.#opensAt - performance.now(), signal);
  }
}

import type { Clock, Key } from '@millrace/model';
import { type StateKey, spaces } from './entries.js';
import type { Store } from './store.js';

/** These are an actor's own bookkeeping, or rows that it has yet to emit. */
const keptSpaces: readonly string[] = [spaces.outbox, spaces.piece, spaces.redo, spaces.timer];

/** Finds the entries that have outlived a job's state TTL. It goes through the state a page at a time, four times in a TTL. */
export class TtlSweep {
  #after: Key | undefined;
  #nextAt = 0;

  constructor(
    private readonly store: Pick<Store<unknown>, 'unchangedSince'>,
    private readonly clock: Clock,
    private readonly ttlMs: number,
  ) {}

  get isUnderWay(): boolean {
    return this.#after !== undefined;
  }

  /** To be called between steps. The next step must remove them before it reads anything. */
  async expired(): Promise<StateKey[]> {
    const now = this.clock.now();
    if (!this.isUnderWay && now < this.#nextAt) return [];
    const { keys, next } = await this.store.unchangedSince(now - this.ttlMs, this.#after);
    [this.#after, this.#nextAt] = [next, now + this.ttlMs / 4];
    return keys.filter(({ group }) => !keptSpaces.includes(group.charAt(0)));
  }
}

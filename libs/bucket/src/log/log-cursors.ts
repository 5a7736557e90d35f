import type { LogEntry } from './log-entries.js';

/** A read of a log that has stopped after a commit, and can go on from there. */
export interface LogCursor {
  readonly entries: AsyncGenerator<LogEntry>;
  /** The sequence of the last entry that it gave. */
  sequence: number;
  /** The offset after the last change that it gave. */
  offset: number;
  /** The offset at which it ends. */
  readonly head: number;
}

/** Each keeps a consumer in NATS, and the rest of one fetch in memory. */
const cursorsMax = 32;
const idleMsMax = 10_000;

/**
 * The unfinished log reads of all of a node's buckets. A reader of the changelog asks for a page at a time, and each
 * consumer that is created or deleted takes a round of the NATS cluster's own Raft group.
 */
export class LogCursors {
  /** Oldest first. */
  readonly #parked = new Map<LogCursor, { readonly owner: object; readonly timer: NodeJS.Timeout }>();

  /** The cursor of `owner` that stands at `offset`, which the caller must park again or close. */
  take(owner: object, offset: number): LogCursor | undefined {
    for (const [cursor, parked] of this.#parked) {
      if (parked.owner === owner && cursor.offset === offset) return this.#remove(cursor);
    }
    return undefined;
  }

  park(owner: object, cursor: LogCursor): void {
    this.#parked.set(cursor, { owner, timer: setTimeout(() => this.close(cursor), idleMsMax).unref() });
    const [oldest] = this.#parked.keys();
    if (oldest && this.#parked.size > cursorsMax) this.close(oldest);
  }

  close(cursor: LogCursor): void {
    void this.#remove(cursor).entries.return(undefined);
  }

  #remove(cursor: LogCursor): LogCursor {
    clearTimeout(this.#parked.get(cursor)?.timer);
    this.#parked.delete(cursor);
    return cursor;
  }
}

import type { Row } from '@millrace/model';
import type { Flow } from '../flow/changes.js';
import type { Arrival } from '../operator.js';

/** One input of a join, as a multiset of rows that moves only when it is told to. */
export interface Side {
  /** Takes arrivals in, and passes their net effect on: all at once, unless the side is a nested join. */
  advance(arrivals: readonly Arrival[], take: Flow): Promise<void>;
  /**
   * Visits the rows with any of the distinct join keys, each once, in bounded pages; and perhaps some others. The rest of the
   * rows of a key may be left out once `hasEnough` is true of its index.
   */
  rowsWith(keys: readonly Row[], visit: Flow, hasEnough?: (key: number) => boolean): Promise<void>;
  close?(): Promise<void>;
}

/** Whether a join key can equal any. */
export function canMatch(key: Row, nullsMatch: readonly boolean[]): boolean {
  return key.every((value, place) => value !== null || nullsMatch[place]);
}

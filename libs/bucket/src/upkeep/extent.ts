import type { Mark } from '@millrace/bus';
import { decodeCommit } from '../log/commit.js';
import { markIn, progressIn } from '../shard/ledger.js';
import { decodePage } from '../shard/snapshot.js';
import type { BucketPiece } from './transfer.js';

/** How far a bucket's log reaches, and from where one mark holds it, as its pieces tell. */
export class BucketExtent {
  #start: number | undefined;
  #head: number | undefined;
  #mark: Mark | null | undefined;

  constructor(private readonly markName: string) {}

  get offsets(): { readonly start: number; readonly head: number; readonly hold: number | undefined } {
    return { start: this.#start ?? 0, head: this.#head ?? 0, hold: this.#mark?.hold ?? undefined };
  }

  /** The log comes first and reaches further, so the snapshot only fills in what the log does not say. */
  add(piece: BucketPiece): void {
    if (piece.kind === 'entry' && piece.commit) {
      const { offset, count, start, marks } = decodeCommit(piece.commit);
      [this.#start, this.#head] = [start?.offset ?? this.#start, offset + count];
      for (const [name, mark] of marks) if (name === this.markName) this.#mark = mark;
    }
    for (const entry of piece.kind === 'page' ? decodePage(piece.page, 'of a backup') : []) {
      const progress = progressIn(entry);
      this.#start ??= progress?.start.offset;
      this.#head ??= progress?.head;
      if (this.#mark === undefined) this.#mark = markIn(entry, this.markName);
    }
  }
}

import type { Key } from '@millrace/model';
import type { HeldRow } from '../write/held-rows.js';

/** A key that is being written. While it has uncommitted changes, every write to the key gets this same object. */
export class OpenRow {
  /** The open commit that last changed the key, and the index of that change in it. */
  commitId = 0;
  changeIndex = 0;
  /** The next row of its chain in `OpenRows`. */
  next: OpenRow | undefined;
  #pending = 0;

  constructor(
    readonly key: Key,
    readonly hash: number,
    /** The row after every change so far, committed or not. */
    public latest: HeldRow | null,
    private readonly open: OpenRows,
  ) {}

  /** Counts an uncommitted change. */
  hold(): void {
    if (this.#pending++ === 0) this.open.add(this);
  }

  release(): void {
    if (--this.#pending === 0) this.open.remove(this);
  }
}

const chainsMin = 16;

/** The keys with uncommitted changes. A Map would hash each key anew, and rebuild itself as each commit empties it. */
export class OpenRows {
  #chains = emptyChains(chainsMin);
  #count = 0;

  get(key: Key, hash: number): OpenRow | undefined {
    let row = this.#chains[hash & (this.#chains.length - 1)];
    while (row && (row.hash !== hash || row.key !== key)) row = row.next;
    return row;
  }

  add(row: OpenRow): void {
    if (++this.#count > this.#chains.length) this.#resize(4 * this.#chains.length);
    this.#link(row);
  }

  remove(row: OpenRow): void {
    const chain = row.hash & (this.#chains.length - 1);
    let before = this.#chains[chain] as OpenRow;
    this.#count--;
    if (before === row) this.#chains[chain] = row.next;
    else {
      while (before.next !== row) before = before.next as OpenRow;
      before.next = row.next;
    }
  }

  /** Lets go of the room that a burst of writes took. */
  shrink(): void {
    if (this.#count === 0) this.#chains = emptyChains(chainsMin);
  }

  #link(row: OpenRow): void {
    const chain = row.hash & (this.#chains.length - 1);
    row.next = this.#chains[chain];
    this.#chains[chain] = row;
  }

  #resize(length: number): void {
    const old = this.#chains;
    this.#chains = emptyChains(length);
    for (let row of old) {
      while (row) {
        const { next } = row;
        this.#link(row);
        row = next;
      }
    }
  }
}

function emptyChains(length: number): (OpenRow | undefined)[] {
  return new Array<OpenRow | undefined>(length).fill(undefined);
}

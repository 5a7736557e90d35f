// The rows of one partition in an actor's state: in order, in blocks that are read from the last one backwards.
import type { Row } from '@millrace/model';
import { pack, type StateKey, spaces, unpack } from '../state/entries.js';
import type { RowText } from '../state/keys.js';
import type { State } from '../state/state.js';
import type { Item } from './frames.js';

/** For each window function, what it knows of the rows before some place; null at the start of the partition. */
export type Carries = readonly unknown[] | null;
export type CarryOver = (items: readonly Item[], carries: Carries) => Carries;

type Block = readonly [carries: Carries, items: readonly (readonly [order: string, text: string])[]];
/** The last block. The earlier ones have the numbers from `first` and below `end`. */
type Head = readonly [...Block, first: number, end: number, hasTimer: boolean];

const blockRows = 16;

/** Its row is decoded when it is first read. */
export class StoredItem implements Item {
  constructor(
    readonly order: string,
    readonly text: string,
    private readonly codec: RowText,
    private decoded?: Row,
  ) {}

  get row(): Row {
    this.decoded ??= this.codec.decode(this.text);
    return this.decoded;
  }
}

export function headKey(partition: string): StateKey {
  return { group: spaces.sequence + partition, sub: '' };
}

export class Sequence {
  /** The rows that have been read, which go to the end of the partition. */
  items: StoredItem[];
  carries: Carries;
  hasTimer: boolean;
  #first: number;
  /** The number of the first block that has been read, and of the head as it is stored. */
  #loaded: number;
  readonly #end: number;

  constructor(
    private readonly state: State,
    readonly partition: string,
    private readonly codec: RowText,
    head: Uint8Array | null | undefined,
  ) {
    const [carries, items, first, end, hasTimer] = head ? unpack<Head>(head) : ([null, [], 0, 0, false] as Head);
    [this.carries, this.#first, this.#end, this.#loaded, this.hasTimer] = [carries, first, end, end, hasTimer];
    this.items = this.#opened(items);
  }

  get hasEarlier(): boolean {
    return this.#loaded > this.#first;
  }

  /** Reads about as many rows again. A block that a TTL has taken ends the partition. */
  async loadEarlier(): Promise<void> {
    const from = Math.max(this.#first, this.#loaded - 1 - Math.floor(this.items.length / blockRows));
    const earlier: StoredItem[][] = [];
    for (const bytes of (await this.state.get(this.#keys(from, this.#loaded))).reverse()) {
      if (!bytes) {
        this.#first = this.#loaded;
        break;
      }
      const [carries, items] = unpack<Block>(bytes);
      this.carries = carries;
      this.#loaded--;
      earlier.push(this.#opened(items));
    }
    this.items = earlier.reverse().flat().concat(this.items);
  }

  /** Forgets all rows before the one at `index`. */
  async dropBefore(index: number, carryOver: CarryOver): Promise<void> {
    if (index <= 0) return;
    if (this.hasEarlier) await this.state.remove(this.#keys(this.#first, this.#loaded));
    this.#first = this.#loaded;
    this.carries = carryOver(this.items.splice(0, index), this.carries);
  }

  async clear(): Promise<void> {
    await this.state.remove([headKey(this.partition), ...this.#keys(this.#first, this.#end)]);
  }

  /** With `isOneBlock`, all rows that have been read stay in the head. */
  save(carryOver: CarryOver, isOneBlock: boolean): void {
    const { state, items } = this;
    const packed = (some: readonly StoredItem[]): Block[1] => some.map(({ order, text }) => [order, text]);
    let [carries, from, end] = [this.carries, 0, this.#loaded];
    for (; !isOneBlock && items.length - from > 2 * blockRows; from += blockRows) {
      const some = items.slice(from, from + blockRows);
      state.put(this.#keyOf(end++), pack([carries, packed(some)] satisfies Block));
      carries = carryOver(some, carries);
    }
    for (const key of this.#keys(end, this.#end)) state.put(key, null);
    const head: Head = [carries, packed(items.slice(from)), this.#first, end, this.hasTimer];
    const isEmpty = items.length === 0 && carries === null && !this.hasEarlier && !this.hasTimer;
    state.put(headKey(this.partition), isEmpty ? null : pack(head));
  }

  #opened(items: Block[1]): StoredItem[] {
    return items.map(([order, text]) => new StoredItem(order, text, this.codec));
  }

  #keyOf(block: number): StateKey {
    return { ...headKey(this.partition), sub: block.toString(36) };
  }

  #keys(from: number, to: number): StateKey[] {
    return Array.from({ length: Math.max(0, to - from) }, (_, index) => this.#keyOf(from + index));
  }
}

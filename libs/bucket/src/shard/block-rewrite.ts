import type { Key } from '@millrace/model';
import { type Block, BlockRun, blockBytesMax } from './block.js';
import type { BlockReader } from './block-reader.js';
import { isApartAt, keyAt, type ShardPage } from './entries.js';
import { apartKeyOf, endOfKeys, startOfKeys } from './layout.js';

/** A block that has shrunk below this takes in the next one. */
const blockBytesMin = blockBytesMax / 4;

/** Works out, a few blocks at a time, what a page of changes does to LMDB's entries. The file must not change meanwhile. */
export class BlockRewrite {
  /** Null removes an entry. Below `endOfKeys`, the keys are the lower bounds of blocks. */
  readonly changes = new Map<Key, Buffer | null>();
  /** How many more entries the shard has afterwards. */
  growth = 0;
  readonly #run = new BlockRun();
  #next = 0;

  constructor(
    private readonly reader: BlockReader,
    private readonly page: ShardPage,
  ) {
    for (const [key, value] of page.apart) this.changes.set(apartKeyOf(key), value);
  }

  get isDone(): boolean {
    return this.#next === this.page.count;
  }

  /** Rewrites the block of the next change. */
  step(): void {
    const { reader, page, changes } = this;
    const first = reader.blockOf(keyAt(page.entries, page.starts[this.#next] as number));
    const bound = first?.bound ?? startOfKeys;
    let upperBound = this.#merge(first);
    while (upperBound !== endOfKeys && this.#run.bytes < blockBytesMin) {
      changes.set(upperBound, null);
      upperBound = this.#merge(reader.blockAt(upperBound));
    }
    this.#run.cut(bound, upperBound, (each, block) => changes.set(each, block));
  }

  /** Adds a block's entries to the run, with the changes that belong among them. Returns its upper bound. */
  #merge(block: Block | undefined): Key {
    const { page } = this;
    const { entries, starts } = page;
    let from = 0;
    for (; !this.isDone; this.#next++) {
      const start = starts[this.#next] as number;
      if (block) {
        if (!block.reaches(entries, start)) break;
        const found = block.search(entries, start, from);
        this.#run.addFrom(block, from, found < 0 ? ~found : found);
        from = found < 0 ? ~found : found + 1;
        if (found >= 0) this.#drop(block, block.startOf(found));
      }
      if (page.isRemoval(this.#next)) continue;
      this.#run.add(entries, start, starts[this.#next + 1] as number);
      this.growth++;
    }
    if (block) this.#run.addFrom(block, from, block.count);
    return block?.upperBound ?? endOfKeys;
  }

  #drop(block: Block, entry: number): void {
    this.growth--;
    const key = isApartAt(block, entry) ? keyAt(block, entry) : undefined;
    if (key !== undefined && !this.page.apart.has(key)) this.changes.set(apartKeyOf(key), null);
  }
}

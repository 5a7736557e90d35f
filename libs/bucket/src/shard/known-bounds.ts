import { type Key, MiB } from '@millrace/model';

/** Of all of a process's shards together. With short keys that covers about 4 GB of them. */
const bytesMax = 48 * MiB;
const boundOverheadBytes = 32;
const chunkLengthMax = 256;
let bytesInAll = 0;

/** The lower bounds of some of a shard's blocks, which spare a read the search through LMDB's cursor. They are only hints. */
export class KnownBounds {
  /** Sorted, and none is empty. `#firsts` has the first bound of each. */
  #chunks: Key[][] = [];
  #firsts: Key[] = [];
  #bytes = 0;

  /** The greatest that is not above `key`. */
  floor(key: Key): Key | undefined {
    const chunk = this.#chunks[floorIndex(this.#firsts, key)];
    return chunk?.[floorIndex(chunk, key)];
  }

  add(bound: Key): void {
    if (bytesInAll >= bytesMax) return;
    const place = Math.max(0, floorIndex(this.#firsts, bound));
    const chunk = this.#chunks[place] ?? [];
    const index = floorIndex(chunk, bound);
    if (chunk[index] === bound) return;
    chunk.splice(index + 1, 0, bound);
    this.#replace(place, chunk.length > chunkLengthMax ? [chunk, chunk.splice(chunkLengthMax / 2)] : [chunk]);
    this.#count(bound.length + boundOverheadBytes);
  }

  remove(bound: Key): void {
    const place = floorIndex(this.#firsts, bound);
    const chunk = this.#chunks[place] ?? [];
    const index = floorIndex(chunk, bound);
    if (chunk[index] !== bound) return;
    chunk.splice(index, 1);
    this.#replace(place, chunk.length > 0 ? [chunk] : []);
    this.#count(-bound.length - boundOverheadBytes);
  }

  clear(): void {
    [this.#chunks, this.#firsts] = [[], []];
    this.#count(-this.#bytes);
  }

  #replace(place: number, chunks: Key[][]): void {
    this.#chunks.splice(place, 1, ...chunks);
    this.#firsts.splice(place, 1, ...chunks.map(([first]) => first as Key));
  }

  #count(bytes: number): void {
    this.#bytes += bytes;
    bytesInAll += bytes;
  }
}

/** -1 if every one is above `key`. */
function floorIndex(sorted: readonly Key[], key: Key): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((sorted[middle] as Key) <= key) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

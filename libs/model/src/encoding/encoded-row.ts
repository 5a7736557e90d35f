import { type Bytes, ByteWriter } from './bytes.js';

/** A range of bytes that nobody changes any more, with a row or a partial row in its encoding. */
export class EncodedRow implements Bytes {
  readonly buffer: Buffer;
  readonly view: DataView;

  constructor(
    source: Bytes,
    readonly start: number,
    readonly end: number,
  ) {
    this.buffer = source.buffer;
    this.view = source.view;
  }

  get length(): number {
    return this.end - this.start;
  }
}

const slabBytes = 64 * 1024;
/** A slab with less room than this is left, so that only a large row makes one grow. */
const roomBytesMin = 4 * 1024;

/** Makes encoded rows, one at a time, in slabs that each live for as long as any of their rows does. */
export class RowArena {
  #slab = new ByteWriter(0);
  #used = 0;
  #last = new EncodedRow(this.#slab, 0, 0);

  /** The newest row, for `dropAfter`. */
  get last(): EncodedRow {
    return this.#last;
  }

  /** Where to append the next row. Whatever was appended and not closed is dropped. */
  open(): ByteWriter {
    const { length } = this.#slab.buffer;
    if (length - this.#used < roomBytesMin || length > slabBytes) {
      this.#slab = new ByteWriter(slabBytes);
      this.#used = 0;
    }
    this.#slab.length = this.#used;
    return this.#slab;
  }

  close(): EncodedRow {
    this.#last = new EncodedRow(this.#slab, this.#used, this.#slab.length);
    this.#used = this.#slab.length;
    return this.#last;
  }

  /** Takes back the room of the rows made after `row`, so that small rows do not keep it alive. Nobody may hold them. */
  dropAfter(row: EncodedRow): void {
    this.#slab.buffer = row.buffer;
    this.#slab.view = row.view;
    this.#used = row.end;
    this.#last = row;
  }
}

import { ByteWriter } from './bytes.js';

/** A range of bytes that nobody changes any more, with a row or a partial row in its encoding. */
export class EncodedRow {
  constructor(
    readonly buffer: Buffer,
    readonly start: number,
    readonly end: number,
  ) {}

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
  #last = new EncodedRow(this.#slab.buffer, 0, 0);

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
    const { buffer, length } = this.#slab;
    this.#last = new EncodedRow(buffer, this.#used, length);
    this.#used = length;
    return this.#last;
  }

  /** Takes back the room of the rows made after `row`, so that small rows do not keep it alive. Nobody may hold them. */
  dropAfter(row: EncodedRow): void {
    const { buffer, end } = row;
    if (this.#slab.buffer !== buffer) {
      this.#slab.buffer = buffer;
      this.#slab.view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
    }
    this.#used = end;
    this.#last = row;
  }
}

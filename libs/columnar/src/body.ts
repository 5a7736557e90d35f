import { type ByteWriter, type Compression, Scratch } from '@millrace/model';
import { batchBytesMax, checkByteCount, checkValueCount, columnValuesMax, damaged } from './bounds.js';
import { appendFrame, type Codec, expandFrame } from './compression.js';
import { type Message, writeMessage } from './message.js';

/** A smaller buffer stays raw: a frame would save less than the call costs. */
const compressedBytesMin = 256;
const rawMarker = -1;

const scratch = { body: new Scratch(), fixed: new Scratch(), varying: new Scratch() };

/** Collects the nodes and buffers of one batch. Writers share scratch memory, so only one may be open at a time. */
export class BodyWriter {
  readonly #nodes: number[] = [];
  readonly #buffers: number[] = [];
  readonly #body = scratch.body.take();
  readonly #fixed = scratch.fixed.take();
  readonly #varying = scratch.varying.take();
  #plainBytes = 0;

  constructor(readonly compression: Compression) {}

  node(length: number, nullCount: number): void {
    checkValueCount(length);
    this.#nodes.push(length, nullCount);
  }

  /** Scratch memory of `size` bytes with arbitrary content, valid until the next call. */
  fixed(size: number): ByteWriter {
    const fixed = this.#fixed;
    fixed.length = 0;
    fixed.reserve(size);
    fixed.length = size;
    return fixed;
  }

  /** Other scratch memory, empty, valid until the next call. */
  varying(): ByteWriter {
    this.#varying.length = 0;
    return this.#varying;
  }

  /** Adds what `source` holds as the next buffer. */
  buffer(source: ByteWriter): void {
    const body = this.#body;
    const start = body.length;
    this.#plainBytes += source.length;
    checkByteCount(this.#plainBytes);
    if (this.compression === 'none' || source.length === 0) body.copy(source.buffer, 0, source.length);
    else appendPrefixed(body, source, this.compression);
    this.#buffers.push(start, body.length - start);
    body.zeros(-body.length & 7);
  }

  finish(rowCount: number): Buffer {
    const { compression } = this;
    const body = this.#body.written();
    return writeMessage({ rowCount, compression, nodes: this.#nodes, buffers: this.#buffers, body });
  }
}

function appendPrefix(body: ByteWriter, size: number): void {
  body.reserve(8);
  body.view.setInt32(body.length, size, true);
  body.view.setInt32(body.length + 4, size >> 31, true);
  body.length += 8;
}

function appendPrefixed(body: ByteWriter, source: ByteWriter, codec: Codec): void {
  const start = body.length;
  if (source.length >= compressedBytesMin) {
    appendPrefix(body, source.length);
    appendFrame(body, source.written(), codec);
    if (body.length - start - 8 < source.length) return;
    body.length = start;
  }
  appendPrefix(body, rawMarker);
  body.copy(source.buffer, 0, source.length);
}

/** Hands out a message's nodes and buffers in order. Each must have the size that the ones before it imply. */
export class BodyReader {
  #node = 0;
  #buffer = 0;
  #plainBytes = 0;

  constructor(readonly message: Message) {}

  /** Returns the null count of the next node. */
  node(length: number): number {
    const { nodes } = this.message;
    const stated = nodes[this.#node++];
    if (stated !== length || length > columnValuesMax) throw damaged(`a column of ${length} values claims ${stated}`);
    return nodes[this.#node++] as number;
  }

  buffer(size: number): Buffer {
    const { buffers, body, compression } = this.message;
    const start = buffers[this.#buffer++] as number;
    const end = start + (buffers[this.#buffer++] as number);
    this.#plainBytes += size;
    if (this.#plainBytes > batchBytesMax) throw damaged(`a batch claims over ${batchBytesMax} bytes`);
    if (compression === 'none' || size === 0) {
      if (end - start === size) return body.subarray(start, end);
    } else if (end - start > 8) {
      const stated = body.readInt32LE(start) + body.readInt32LE(start + 4) * 2 ** 32;
      if (stated === size) return expandFrame(body.subarray(start + 8, end), size, compression);
      const isRaw = body.readInt32LE(start) === rawMarker && body.readInt32LE(start + 4) === rawMarker;
      if (isRaw && end - start - 8 === size) return body.subarray(start + 8, end);
    }
    throw damaged(`a buffer does not have the ${size} bytes that its column needs`);
  }
}

/**
 * The envelope of an Arrow IPC record-batch message: a marker, a length, a FlatBuffer, then the body.
 * Every batch has the same three FlatBuffer tables, so they are one template with a few slots to fill in.
 * That costs a fraction of what a FlatBuffer builder does, and loads none of apache-arrow.
 */
import { type Compression, toBuffer, viewOf } from '@millrace/model';
import { columnValuesMax, damaged } from './bounds.js';

export interface Message {
  readonly rowCount: number;
  readonly compression: Compression;
  /** Length and null count of each column, children after their parent, as flat pairs. */
  readonly nodes: readonly number[];
  /** Offset in the body and length of each buffer, as flat pairs. Offsets are multiples of 8. */
  readonly buffers: readonly number[];
  /** Its length is a multiple of 8. */
  readonly body: Buffer;
}

const pair = (low: number, high: number): number => low | (high << 16);
const metadataV5 = 4;
const recordBatchHeader = 3;

// biome-ignore format: one line for each part of the layout
const template = [
  /*  0 marker, metadata length, root */ -1, 0, 16,
  /* 12 Message vtable */ pair(12, 20), pair(16, 18), pair(4, 8),
  /* 24 Message: header, body length, version and header type */ 12, 28, 0, 0, pair(metadataV5, recordBatchHeader),
  /* 44 RecordBatch vtable */ pair(12, 24), pair(8, 4), pair(16, 0),
  /* 56 RecordBatch: nodes, row count, buffers, compression */ 12, 40, 0, 0, 0, 12,
  /* 80 BodyCompression vtable */ pair(6, 8), 4,
  /* 88 BodyCompression: codec; padding; count of nodes */ 8, 0, 0, 0,
];
const slot = { metadata: 4, body: 32, compressed: 54, rows: 64, buffers: 72, codec: 92, nodeCount: 100 };
const compressionFieldOffset = 20;
const nodesStart = template.length * 4;
const head = Buffer.alloc(nodesStart);
for (const [index, word] of template.entries()) head.writeInt32LE(word, index * 4);

function writeHead(target: Buffer, { rowCount, compression, nodes, buffers, body }: Message): void {
  const buffersStart = nodesStart + nodes.length * 8 + 8;
  target.set(head);
  target.writeInt32LE(buffersStart + buffers.length * 8 - 8, slot.metadata);
  target.writeInt32LE(body.length, slot.body);
  target.writeInt32LE(rowCount, slot.rows);
  target.writeInt32LE(buffersStart - 4 - slot.buffers, slot.buffers);
  target.writeInt32LE(nodes.length / 2, slot.nodeCount);
  target[slot.compressed] = compression === 'none' ? 0 : compressionFieldOffset;
  target[slot.codec] = compression === 'zstd' ? 1 : 0;
}

function writeLongs(view: DataView, start: number, longs: readonly number[]): void {
  for (let index = 0; index < longs.length; index++) {
    view.setInt32(start + index * 8, longs[index] as number, true);
    view.setInt32(start + index * 8 + 4, 0, true);
  }
}

function readLongs(view: DataView, start: number, count: number): number[] {
  const longs: number[] = [];
  for (let at = start; at < start + count * 8; at += 8) {
    const low = view.getInt32(at, true);
    if (low < 0 || view.getInt32(at + 4, true) !== 0) throw damaged('a length in a batch is out of range');
    longs.push(low);
  }
  return longs;
}

/** The result shares no memory with `message.body`. */
export function writeMessage(message: Message): Buffer {
  const { nodes, buffers, body } = message;
  const buffersStart = nodesStart + nodes.length * 8 + 8;
  const bodyStart = buffersStart + buffers.length * 8;
  const bytes = Buffer.allocUnsafe(bodyStart + body.length);
  const view = viewOf(bytes);
  writeHead(bytes, message);
  writeLongs(view, nodesStart, nodes);
  view.setInt32(buffersStart - 8, 0, true);
  view.setInt32(buffersStart - 4, buffers.length / 2, true);
  writeLongs(view, buffersStart, buffers);
  bytes.set(body, bodyStart);
  return bytes;
}

const expectedHead = Buffer.alloc(nodesStart);

/** Reads what `writeMessage` wrote for that many nodes and buffers. Every buffer of the result lies in its body. */
export function readMessage(batch: Uint8Array, nodeCount: number, bufferCount: number): Message {
  const bytes = toBuffer(batch);
  const view = viewOf(bytes);
  const buffersStart = nodesStart + nodeCount * 16 + 8;
  const bodyStart = buffersStart + bufferCount * 16;
  if (bytes.length < bodyStart || view.getInt32(buffersStart - 4, true) !== bufferCount) {
    throw damaged('a batch is cut short, or does not have the columns of its schema');
  }
  const codec = bytes[slot.codec] === 1 ? 'zstd' : 'lz4';
  const message: Message = {
    rowCount: view.getInt32(slot.rows, true),
    compression: bytes[slot.compressed] === 0 ? 'none' : codec,
    nodes: readLongs(view, nodesStart, nodeCount * 2),
    buffers: readLongs(view, buffersStart, bufferCount * 2),
    body: bytes.subarray(bodyStart),
  };
  writeHead(expectedHead, message);
  if (expectedHead.compare(bytes, 0, nodesStart) !== 0) throw damaged("a batch's header does not match its content");
  checkRanges(message);
  return message;
}

function checkRanges({ rowCount, buffers, body }: Message): void {
  if (rowCount < 0 || rowCount > columnValuesMax) throw damaged(`a batch claims ${rowCount} rows`);
  let end = 0;
  for (let index = 0; index < buffers.length; index += 2) {
    if (buffers[index] !== end) throw damaged("a batch's buffers do not follow one another");
    end += Math.ceil((buffers[index + 1] as number) / 8) * 8;
  }
  if (end !== body.length) throw damaged("a batch's buffers do not fill its body");
}

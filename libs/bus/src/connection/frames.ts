// The frames in which NATS delivers messages: `MSG <subject> <sid> [reply] <bytes>`, or `HMSG` with the bytes of its headers
// before that last number, then a line break, the bytes and another line break.
import { type MsgHdrs, MsgHdrsImpl } from 'nats';
import { headerIn, headersOf } from './headers.js';

export interface Message {
  readonly subject: string;
  readonly reply: string | undefined;
  readonly data: Uint8Array;
  /** The code of a status message from the server, or 0. */
  readonly status: number;
  readonly hasHeaders: boolean;
  /** Looks a header up, ignoring the case of its name. */
  header(name: string): string | undefined;
}

export interface FrameSink {
  /** Who takes the messages of a subscription. */
  receiverOf(sid: number): ((message: Message) => void) | undefined;
  /** Gets every other line and frame, whole. */
  pass(bytes: Buffer): void;
}

const [lineFeed, space, zero, upperM, upperH] = [10, 32, 48, 77, 72];
const lineBreakBytes = 2;
/** Where each word of the line that is being read starts, and where one more would. */
const wordStarts = new Int32Array(8);

/** Cuts what a connection receives into frames. A subject is decoded only if somebody asks for it. */
export class FrameReader {
  /** The start of a line that has not ended yet. */
  #line: Buffer | undefined;
  /** A frame that has not arrived in full yet, and how much of it has. */
  #frame: Buffer | undefined;
  #filled = 0;

  constructor(private readonly sink: FrameSink) {}

  read(chunk: Buffer): void {
    let at = 0;
    if (this.#line) {
      at = chunk.indexOf(lineFeed) + 1 || chunk.length;
      const line = Buffer.concat([this.#line, chunk.subarray(0, at)]);
      this.#line = undefined;
      this.#readFrames(line, 0);
    }
    const frame = this.#frame;
    if (frame) {
      const copied = chunk.copy(frame, this.#filled, at);
      this.#filled += copied;
      if (this.#filled < frame.length) return;
      at += copied;
      this.#frame = undefined;
      this.#readFrames(frame, 0);
    }
    this.#readFrames(chunk, at);
  }

  #readFrames(buffer: Buffer, from: number): void {
    for (let at = from; at < buffer.length; ) at = this.#readFrame(buffer, at);
  }

  /** Returns where the next one starts. */
  #readFrame(buffer: Buffer, start: number): number {
    let words = 1;
    let body = start;
    for (let byte = 0; byte !== lineFeed; ) {
      if (body === buffer.length) {
        this.#line = buffer.subarray(start);
        return body;
      }
      byte = buffer[body++] as number;
      if (byte !== space) continue;
      // An absent reply subject may leave two spaces.
      if (buffer[body - 2] === space) words--;
      if (words < wordStarts.length - 1) wordStarts[words++] = body;
    }
    const hasHeaders = buffer[start] === upperH;
    if (!hasHeaders && buffer[start] !== upperM) {
      this.sink.pass(buffer.subarray(start, body));
      return body;
    }
    const end = body + numberAt(buffer, words - 1);
    if (end + lineBreakBytes > buffer.length) {
      this.#frame = Buffer.allocUnsafe(end + lineBreakBytes - start);
      this.#filled = buffer.copy(this.#frame, 0, start);
      return buffer.length;
    }
    const receive = this.sink.receiverOf(numberAt(buffer, 2));
    const dataStart = body + (hasHeaders ? numberAt(buffer, words - 2) : 0);
    const hasReply = words === (hasHeaders ? 6 : 5);
    if (receive) receive(new Frame(buffer, hasReply, body, dataStart, end));
    else this.sink.pass(buffer.subarray(start, end + lineBreakBytes));
    return end + lineBreakBytes;
  }
}

function numberAt(buffer: Buffer, word: number): number {
  let value = 0;
  for (let at = wordStarts[word] as number; (buffer[at] as number) >= zero; at++)
    value = 10 * value + (buffer[at] as number) - zero;
  return value;
}

/** A message that lies in what the connection has received. */
export class Frame implements Message {
  readonly data: Uint8Array;
  readonly replyStart: number;
  readonly replyEnd: number;
  readonly #subjectStart = wordStarts[1] as number;
  readonly #subjectEnd = (wordStarts[2] as number) - 1;
  readonly #headers: MsgHdrs | undefined;

  constructor(
    readonly buffer: Buffer,
    hasReply: boolean,
    body: number,
    dataStart: number,
    end: number,
  ) {
    this.replyStart = wordStarts[3] as number;
    this.replyEnd = hasReply ? (wordStarts[4] as number) - 1 : this.replyStart;
    this.data = buffer.subarray(dataStart, end);
    if (dataStart > body) this.#headers = headersOf(() => MsgHdrsImpl.decode(buffer.subarray(body, dataStart)));
  }

  get subject(): string {
    return this.buffer.toString(undefined, this.#subjectStart, this.#subjectEnd);
  }

  get reply(): string | undefined {
    return this.replyEnd > this.replyStart
      ? this.buffer.toString(undefined, this.replyStart, this.replyEnd)
      : undefined;
  }

  get status(): number {
    return this.#headers?.code ?? 0;
  }

  get hasHeaders(): boolean {
    return this.#headers !== undefined;
  }

  header(name: string): string | undefined {
    return headerIn(this.#headers, name);
  }
}

const publishLead = Buffer.from('PUB ');

/** The frame that publishes `data` on a request's reply subject. */
export function replyFrame({ buffer, replyStart, replyEnd }: Frame, data: Uint8Array): Buffer {
  const size = ` ${data.length}\r\n`;
  const frame = Buffer.allocUnsafe(
    publishLead.length + replyEnd - replyStart + size.length + data.length + lineBreakBytes,
  );
  let at = 0;
  for (; at < publishLead.length; at++) frame[at] = publishLead[at] as number;
  for (let from = replyStart; from < replyEnd; from++) frame[at++] = buffer[from] as number;
  for (let from = 0; from < size.length; from++) frame[at++] = size.charCodeAt(from);
  frame.set(data, at);
  frame[frame.length - 2] = 13;
  frame[frame.length - 1] = lineFeed;
  return frame;
}

import { MillraceError } from '@millrace/model';
import { packVersioned, unpackVersioned } from '../messages/pack.js';

// An internal message is its format version, then MessagePack. One that exceeds NATS's payload limit travels as
// fragments: a zero byte, the fragment's index and the count of fragments as 16-bit numbers, then a slice of it.
const messageVersion = 1;
const fragmentMark = 0;
const fragmentHeaderBytes = 5;

/** One internal request or reply, however many fragments it takes. NATS cuts off a reader that is 64 MiB behind. */
export const messageBytesMax = 48 * 1024 * 1024;

export function packEnvelope(value: unknown, payloadBytesMax: number): Uint8Array[] {
  const message = packVersioned(messageVersion, value);
  if (message.length <= payloadBytesMax) return [message];
  if (message.length > messageBytesMax) throw tooLarge();
  const step = payloadBytesMax - fragmentHeaderBytes;
  const count = Math.ceil(message.length / step);
  return Array.from({ length: count }, (_, index) => {
    const header = Buffer.alloc(fragmentHeaderBytes, fragmentMark);
    header.writeUInt16BE(index, 1);
    header.writeUInt16BE(count, 3);
    return Buffer.concat([header, message.subarray(index * step, (index + 1) * step)]);
  });
}

export function unpackEnvelope<T>(message: Uint8Array): T {
  return unpackVersioned(messageVersion, message, 'an internal message');
}

export function isFragment(payload: Uint8Array): boolean {
  return payload[0] === fragmentMark && payload.length > fragmentHeaderBytes;
}

/** Joins the fragments of one message. */
export class Assembly {
  readonly #slices: Uint8Array[] = [];
  bytes = 0;

  /** Returns the message once `fragment` completes it. */
  add(fragment: Uint8Array): Uint8Array | undefined {
    const header = new DataView(fragment.buffer, fragment.byteOffset, fragmentHeaderBytes);
    if (header.getUint16(1) !== this.#slices.length) {
      throw new MillraceError('UNAVAILABLE', 'part of a message was lost on the way');
    }
    const slice = fragment.subarray(fragmentHeaderBytes);
    this.bytes += slice.length;
    if (this.bytes > messageBytesMax) throw tooLarge();
    this.#slices.push(slice);
    return this.#slices.length === header.getUint16(3) ? Buffer.concat(this.#slices) : undefined;
  }
}

function tooLarge(): MillraceError {
  return new MillraceError('LIMIT_EXCEEDED', `an internal message exceeds ${messageBytesMax} bytes`);
}

// Small 32-bit bitmaps, united on their portable bytes: for these, calls into `roaring` cost far more than the work.
import { toBuffer } from '@millrace/model';
import { plainCookie } from './bitmap-layout.js';

/** So few bytes hold only array containers, unless the cookie says that there are runs. */
const smallBytesMax = 256;

/** The union of two valid bitmaps, in the very bytes that `roaring` would give. Undefined if that needs `roaring`. */
export function uniteSmall(left: Uint8Array, right: Uint8Array): Uint8Array | undefined {
  const [first, second] = [membersOf(left), membersOf(right)];
  if (!first || !second) return undefined;
  const members: number[] = [];
  for (let l = 0, r = 0; l < first.length || r < second.length; ) {
    const member = Math.min(first[l] ?? 2 ** 32, second[r] ?? 2 ** 32);
    if (first[l] === member) l++;
    if (second[r] === member) r++;
    members.push(member);
  }
  return encodeArrays(members);
}

function membersOf(input: Uint8Array): number[] | undefined {
  const bytes = toBuffer(input);
  if (bytes.length > smallBytesMax || bytes.readUInt32LE(0) !== plainCookie) return undefined;
  const containers = bytes.readUInt32LE(4);
  const members: number[] = [];
  for (let index = 0, at = 8 + 8 * containers; index < containers; index++) {
    const high = bytes.readUInt16LE(8 + 4 * index) * 0x10000;
    const end = at + 2 * (bytes.readUInt16LE(10 + 4 * index) + 1);
    for (; at < end; at += 2) members.push(high + bytes.readUInt16LE(at));
  }
  return members;
}

/** Undefined if a container might be smaller as runs. */
function encodeArrays(members: readonly number[]): Uint8Array | undefined {
  const starts: number[] = [];
  for (let at = 0; at < members.length; ) {
    const [start, high] = [at, (members[at] as number) >>> 16];
    let runs = 0;
    for (; at < members.length && (members[at] as number) >>> 16 === high; at++) {
      if (at === start || members[at - 1] !== (members[at] as number) - 1) runs++;
    }
    if (2 * runs <= at - start) return undefined;
    starts.push(start);
  }
  const valuesAt = 8 + 8 * starts.length;
  const bytes = Buffer.allocUnsafeSlow(valuesAt + 2 * members.length);
  bytes.writeUInt32LE(plainCookie, 0);
  bytes.writeUInt32LE(starts.length, 4);
  starts.forEach((start, index) => {
    bytes.writeUInt16LE((members[start] as number) >>> 16, 8 + 4 * index);
    bytes.writeUInt16LE((starts[index + 1] ?? members.length) - start - 1, 10 + 4 * index);
    bytes.writeUInt32LE(valuesAt + 2 * start, 8 + 4 * (starts.length + index));
  });
  for (let at = 0; at < members.length; at++) bytes.writeUInt16LE((members[at] as number) & 0xffff, valuesAt + 2 * at);
  return bytes;
}

// Small 32-bit bitmaps, united on their portable bytes: for these, calls into `roaring` cost far more than the work.
import { uint16At, uint32At } from '@millrace/model';
import { plainCookie } from './portable-format.js';

/** So few bytes hold only array containers, unless the cookie says that there are runs. */
const smallBytesMax = 256;

const [first, second] = [new Uint32Array(smallBytesMax / 2), new Uint32Array(smallBytesMax / 2)];
const united = new Uint32Array(smallBytesMax);

/** The union of two valid bitmaps, in the very bytes that `roaring` would give. Undefined if that needs `roaring`. */
export function uniteSmall(left: Uint8Array, right: Uint8Array): Uint8Array | undefined {
  if (!isSmall(left) || !isSmall(right)) return undefined;
  const firstCount = readMembers(left, first);
  const secondCount = readMembers(right, second);
  let count = 0;
  for (let l = 0, r = 0; l < firstCount || r < secondCount; count++) {
    const isLeft = r === secondCount || (l < firstCount && (first[l] as number) <= (second[r] as number));
    united[count] = (isLeft ? first[l++] : second[r++]) as number;
    if (isLeft && r < secondCount && second[r] === united[count]) r++;
  }
  return encodeArrays(united, count);
}

function isSmall(bytes: Uint8Array): boolean {
  return bytes.length <= smallBytesMax && uint32At(bytes, 0) === plainCookie;
}

/** Returns their count. */
function readMembers(bytes: Uint8Array, members: Uint32Array): number {
  const containers = uint32At(bytes, 4);
  let count = 0;
  for (let index = 0, at = 8 + 8 * containers; index < containers; index++) {
    const high = uint16At(bytes, 8 + 4 * index) << 16;
    const end = at + 2 * (uint16At(bytes, 10 + 4 * index) + 1);
    for (; at < end; at += 2) members[count++] = high | uint16At(bytes, at);
  }
  return count;
}

/** Undefined if a container might be smaller as runs. */
function encodeArrays(members: Uint32Array, count: number): Uint8Array | undefined {
  const starts: number[] = [];
  for (let at = 0; at < count; ) {
    const start = at;
    const high = (members[at] as number) >>> 16;
    let runs = 0;
    for (; at < count && (members[at] as number) >>> 16 === high; at++) {
      if (at === start || members[at - 1] !== (members[at] as number) - 1) runs++;
    }
    if (2 * runs <= at - start) return undefined;
    starts.push(start);
  }
  const valuesAt = 8 + 8 * starts.length;
  const bytes = Buffer.allocUnsafeSlow(valuesAt + 2 * count);
  setUint32(bytes, 0, plainCookie);
  setUint32(bytes, 4, starts.length);
  starts.forEach((start, index) => {
    setUint16(bytes, 8 + 4 * index, (members[start] as number) >>> 16);
    setUint16(bytes, 10 + 4 * index, (starts[index + 1] ?? count) - start - 1);
    setUint32(bytes, 8 + 4 * (starts.length + index), valuesAt + 2 * start);
  });
  for (let at = 0; at < count; at++) setUint16(bytes, valuesAt + 2 * at, members[at] as number);
  return bytes;
}

function setUint16(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >>> 8;
}

function setUint32(bytes: Uint8Array, at: number, value: number): void {
  setUint16(bytes, at, value);
  setUint16(bytes, at + 2, value >>> 16);
}

// The portable Roaring formats. The `roaring` package checks only the bounds of what it loads, and its operations
// assume sorted containers with true counts, so all bytes from outside pass through here first.
import { MillraceError, toBuffer, uint16At, uint32At } from '@millrace/model';

export const plainCookie = 12346;
const runCookie = 12347;
/** A container with more values than this, and no runs, is a bitset. */
const arrayValuesMax = 4096;
const bitsetBytes = 8192;
/** A bitmap with runs and fewer containers than this has no table of offsets. */
const offsetContainersMin = 4;

function invalid(reason: string): MillraceError {
  return new MillraceError('TYPE_MISMATCH', `the bytes are not a portable Roaring bitmap: ${reason}`);
}

function need(bytes: Buffer, end: number): number {
  if (end > bytes.length) throw invalid('they end too early');
  return end;
}

function checkArray(bytes: Buffer, start: number, count: number): number {
  const end = need(bytes, start + 2 * count);
  for (let at = start + 2; at < end; at += 2) {
    if (uint16At(bytes, at) <= uint16At(bytes, at - 2)) throw invalid('values are out of order');
  }
  return end;
}

function checkBitset(bytes: Buffer, start: number, count: number): number {
  const end = need(bytes, start + bitsetBytes);
  let found = 0;
  for (let at = start; at < end; at += 4) {
    let word = bytes.readInt32LE(at);
    word -= (word >>> 1) & 0x55555555;
    word = (word & 0x33333333) + ((word >>> 2) & 0x33333333);
    found += Math.imul((word + (word >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
  }
  if (found !== count) throw invalid('a container has the wrong count');
  return end;
}

function checkRuns(bytes: Buffer, start: number, count: number): number {
  need(bytes, start + 2);
  const end = need(bytes, start + 2 + 4 * uint16At(bytes, start));
  let found = 0;
  let last = -2;
  for (let at = start + 2; at < end; at += 4) {
    const first = uint16At(bytes, at);
    if (first <= last + 1) throw invalid('runs touch or are out of order');
    last = first + uint16At(bytes, at + 2);
    found += last - first + 1;
  }
  if (last > 0xffff) throw invalid('a run leaves its container');
  if (found !== count) throw invalid('a container has the wrong count');
  return end;
}

/** Checks the 32-bit bitmap at `start` and returns where it ends. */
function checkBitmap(bytes: Buffer, start: number): number {
  need(bytes, start + 8);
  const hasRuns = uint16At(bytes, start) === runCookie;
  if (!hasRuns && uint32At(bytes, start) !== plainCookie) throw invalid('they start with an unknown cookie');
  const containers = hasRuns ? uint16At(bytes, start + 2) + 1 : uint32At(bytes, start + 4);
  const headers = start + 4 + (hasRuns ? Math.ceil(containers / 8) : 4);
  const offsets = headers + 4 * containers;
  const hasOffsets = !hasRuns || containers >= offsetContainersMin;
  let at = need(bytes, hasOffsets ? offsets + 4 * containers : offsets);
  for (let index = 0; index < containers; index++) {
    const header = headers + 4 * index;
    if (index > 0 && uint16At(bytes, header) <= uint16At(bytes, header - 4)) {
      throw invalid('containers are out of order');
    }
    if (hasOffsets && uint32At(bytes, offsets + 4 * index) !== at - start) throw invalid('an offset is wrong');
    const count = uint16At(bytes, header + 2) + 1;
    if (hasRuns && (bytes[start + 4 + (index >> 3)] as number) & (1 << (index & 7))) at = checkRuns(bytes, at, count);
    else at = count > arrayValuesMax ? checkBitset(bytes, at, count) : checkArray(bytes, at, count);
  }
  return at;
}

function checkEnd(bytes: Buffer, end: number): void {
  if (end !== bytes.length) throw invalid('more bytes follow its end');
}

/** Throws TYPE_MISMATCH unless `input` is exactly one sound 32-bit bitmap. */
export function validateBitmap32(input: Uint8Array): void {
  const bytes = toBuffer(input);
  checkEnd(bytes, checkBitmap(bytes, 0));
}

/** Checks a 64-bit bitmap, and returns each high half that it holds with the 32-bit bitmap of its low halves. */
export function splitBitmap64(input: Uint8Array): [high: number, low: Uint8Array][] {
  const bytes = toBuffer(input);
  const parts: [number, Uint8Array][] = [];
  let at = need(bytes, 8);
  let previous = -1;
  for (let left = Number(bytes.readBigUInt64LE(0)); left > 0; left--) {
    const start = need(bytes, at + 4);
    const high = uint32At(bytes, at);
    if (high <= previous) throw invalid('high halves are out of order');
    previous = high;
    at = checkBitmap(bytes, start);
    parts.push([high, bytes.subarray(start, at)]);
  }
  checkEnd(bytes, at);
  return parts;
}

/** Throws TYPE_MISMATCH unless `input` is exactly one sound 64-bit bitmap. */
export function validateBitmap64(input: Uint8Array): void {
  splitBitmap64(input);
}

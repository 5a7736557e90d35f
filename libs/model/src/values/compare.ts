import type { Value } from './types.js';

/** Orders strings by their UTF-8 bytes, which differs from `<` beyond the basic plane. */
export function compareText(left: string, right: string): number {
  const shared = Math.min(left.length, right.length);
  for (let index = 0; index < shared; index++) {
    const a = left.charCodeAt(index);
    const b = right.charCodeAt(index);
    if (a !== b) return codePointRank(a) - codePointRank(b);
  }
  return left.length - right.length;
}

function codePointRank(unit: number): number {
  return unit >= 0xd800 && unit <= 0xdfff ? unit + 0x2800 : unit;
}

/** The order of two values of one type. NULL is lowest, NaN is highest, and nested values compare item by item. */
export function compareValues(left: Value, right: Value): number {
  if (left === right) return 0;
  if (left === null) return -1;
  if (right === null) return 1;
  if (typeof left === 'string') return compareText(left, right as string);
  if (left instanceof Uint8Array) return Buffer.compare(left, right as Uint8Array);
  if (typeof left === 'object') return compareLists(left, right as readonly Value[]);
  if (Number.isNaN(left)) return Number.isNaN(right) ? 0 : 1;
  return left > right ? 1 : -1;
}

function compareLists(left: readonly Value[], right: readonly Value[]): number {
  const shared = Math.min(left.length, right.length);
  for (let index = 0; index < shared; index++) {
    const order = compareValues(left[index] as Value, right[index] as Value);
    if (order !== 0) return order;
  }
  return left.length - right.length;
}

/** A string that is equal for equal values of one type, for use in a Map or a Set. */
export function identityOf(value: Value): string {
  if (typeof value === 'string') return `${value.length}"${value}`;
  if (value instanceof Uint8Array) return `${value.length}"${Buffer.from(value).toString('latin1')}`;
  if (typeof value === 'object' && value !== null) return `[${value.map(identityOf).join(',')}]`;
  return String(value);
}

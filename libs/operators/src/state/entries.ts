import { randomBytes } from 'node:crypto';
import { packVersioned, unpackVersioned } from '@millrace/bus';

/** Of every value that a job stores or sends. */
const formatVersion = 1;

/** Both parts are text with one character for each byte. The entries of a group can be read in the order of `sub`. */
export interface StateKey {
  readonly group: string;
  readonly sub: string;
}

export interface Entry extends StateKey {
  readonly value: Uint8Array;
}

/** A null value removes the entry. */
export interface Put extends StateKey {
  readonly value: Uint8Array | null;
}

/** The first character of a group, which says what its entries are. */
export const spaces = {
  group: 'g',
  values: 'v',
  partition: 't',
  tail: 'u',
  index: 'i',
  memo: 'm',
  sequence: 's',
  timer: 'w',
  outbox: 'o',
  piece: 'p',
  redo: 'r',
} as const;

/** Makes names that no other incarnation makes, and that sort in the order of their making. */
export function uniqueNames(): () => string {
  const salt = randomBytes(6).toString('base64');
  let count = 0;
  return () => salt + (count++).toString(36).padStart(8);
}

export function pack(value: unknown): Uint8Array {
  return packVersioned(formatVersion, value);
}

export function unpack<T>(bytes: Uint8Array): T {
  return unpackVersioned(formatVersion, bytes, "a job's state");
}

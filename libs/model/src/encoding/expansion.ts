// A row that names one column takes a few bytes on the wire, and a place for every column in memory. So does a ROW value.

import { MillraceError } from '../errors.js';
import { limits } from '../limits.js';
import { memoize } from '../memoize.js';
import type { Schema, TableDescriptor } from '../table/table.js';
import type { DataType } from '../values/types.js';
import { rowWeigher } from '../values/weight.js';

const placeBytes = 8;
const rowOverheadBytes = 64;
/** No field weighs less than four bytes, so a row with more would be refused when it is merged. */
const rowFieldsMax = limits.rowBytesMax / 4;

/** The fields of all the ROW values that this thread has read. */
let fields = 0;
let fieldsCeiling = Number.POSITIVE_INFINITY;

/** Called before a ROW value is made. */
export function countFields(count: number): void {
  fields += count;
  if (fields <= fieldsCeiling) return;
  throw new MillraceError('ROW_TOO_LARGE', `the row's ROW values have more than ${rowFieldsMax} fields together`);
}

/** Makes a reader of one row give up with ROW_TOO_LARGE before that row has filled the heap. */
export function boundingFields<Args extends unknown[], T>(
  schema: Schema,
  read: (...args: Args) => T,
): (...args: Args) => T {
  if (footprintOf(schema).widestRow === 0) return read;
  return (...args) => {
    fieldsCeiling = fields + rowFieldsMax;
    try {
      return read(...args);
    } finally {
      fieldsCeiling = Number.POSITIVE_INFINITY;
    }
  };
}

/** The bytes of memory that a row takes however few of its columns it names. */
export function emptyRowBytes(schema: Schema): number {
  return footprintOf(schema).emptyRowBytes;
}

/** Measures what rows expand to, beside their values, while they are read. Nothing may be awaited meanwhile. */
export class Expansion {
  readonly #fieldsBefore = fields;
  readonly #rowBytes: number;

  constructor(schema: Schema) {
    this.#rowBytes = emptyRowBytes(schema);
  }

  /** Given how many rows have been read since this was made. */
  bytes(rows: number): number {
    return rows * this.#rowBytes + placeBytes * (fields - this.#fieldsBefore);
  }
}

/** The most that a body of `rows` rows expands to under any schema that the table has had, so no ALTER lowers it. */
export function expansionAtMost({ schemas }: TableDescriptor, rows: number, bodyBytes: number): number {
  let most = 0;
  for (const schema of schemas) {
    const footprint = footprintOf(schema);
    most = Math.max(most, rows * footprint.emptyRowBytes + bodyBytes * placeBytes * footprint.widestRow);
  }
  return most;
}

interface Footprint {
  readonly emptyRowBytes: number;
  /** The fields of its largest ROW type, or 0. */
  readonly widestRow: number;
}

const footprintOf = memoize((schema: Schema): Footprint => {
  const types = schema.columns.map(({ type }) => type);
  return {
    emptyRowBytes: rowOverheadBytes + rowWeigher(types)(types.map(() => null)),
    widestRow: Math.max(0, ...types.map(widestRowIn)),
  };
});

function widestRowIn(type: DataType): number {
  if (type.kind === 'ARRAY') return widestRowIn(type.element);
  if (type.kind === 'MAP') return Math.max(widestRowIn(type.key), widestRowIn(type.value));
  if (type.kind !== 'ROW') return 0;
  return type.fields.reduce((widest, field) => Math.max(widest, widestRowIn(field.type)), type.fields.length);
}

import { type HeldType, heldType } from '@millrace/duckdb';
import { ByteWriter, type Column, isScalar, rowCodec, type Value } from '@millrace/model';
import { carry, nestedToFile } from '../duckdb/nested.js';
import { nanosBelowMicros, toFile } from '../duckdb/scalars.js';
import { cellsToFile, cellTypes } from '../duckdb/shredded.js';
import { fileNanosMax, isFineTimestamp } from '../parquet/encoding.js';
import type { ShreddedObject } from '../variant/shredding.js';
import { shredder } from '../variant/templates.js';

/** How a table's column lies in a write buffer. */
export interface BufferedColumn {
  readonly column: Column;
  readonly shredding?: ShreddedObject;
  /** The buffer's columns. The first is `v<id>`, which is NULL where the value is. */
  readonly cells: readonly (readonly [name: string, type: HeldType])[];
  /** The cells of a value that is not NULL; any that are left out are NULL. Absent for a scalar, which is its own cell. */
  readonly split?: (value: Value) => readonly Value[];
  /** True for a row that needs the column of exact values, and what that column holds. */
  readonly exact?: { readonly isNeeded: string; readonly sql: string };
  toFile(hasExact: boolean): string;
}

export function bufferedColumn(column: Column, shredding: ShreddedObject | undefined): BufferedColumn {
  const { id, type } = column;
  const name = `v${id}`;
  if (isScalar(type)) {
    const exact = { isNeeded: `abs(${name}) > ${fileNanosMax}`, sql: `${nanosBelowMicros(name)}::INTEGER` };
    return {
      column,
      cells: [[name, heldType(type)]],
      toFile: (hasExact) => toFile(type, name, hasExact),
      ...(isFineTimestamp(type) && { exact }),
    };
  }
  const codec = rowCodec([type]);
  const exactCell = (value: Value, isExact: boolean): Value => {
    if (isExact) return null;
    const out = new ByteWriter();
    codec.write(out, [value]);
    return out.written();
  };
  const exact = { isNeeded: `x${id} IS NOT NULL`, sql: `x${id}` };
  if (!shredding) {
    const split = (value: Value): Value[] => {
      const outcome = { isExact: true };
      return [JSON.stringify(carry(type, value, outcome)), exactCell(value, outcome.isExact)];
    };
    return {
      column,
      cells: [
        [name, 'VARCHAR'],
        [`x${id}`, 'BLOB'],
      ],
      split,
      exact,
      toFile: () => nestedToFile(type, name),
    };
  }
  const cells = cellTypes(shredding).map((held, index) => [index === 0 ? name : `${name}_${index}`, held] as const);
  const shred = shredder(shredding);
  const split = (value: Value): readonly Value[] => {
    const { cells, isExact } = shred(value as string);
    return isExact ? cells : [...cells, exactCell(value, isExact)];
  };
  return {
    column,
    shredding,
    cells: [...cells, [`x${id}`, 'BLOB']],
    split,
    exact,
    toFile: () =>
      cellsToFile(
        shredding,
        cells.map(([cell]) => cell),
      ),
  };
}

import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { sumOf } from '../collections.js';
import { parquetSource, perFile } from '../duckdb/sql.js';
import type { DataFile } from '../format/data-file.js';
import type { Vector } from '../format/deletion-vectors.js';
import { Physical, plainFile } from '../parquet/plain-file.js';

/* Two ways to apply the deletion vectors of files that are scanned together. Both lay the vectors end to end as bits. */

export interface Masking {
  /** What follows the files in FROM. */
  readonly join: string;
  /** True for the rows that no vector masks. */
  readonly isLive: string;
}

type Vectors = ReadonlyMap<string, Vector>;

export const unmasked: Masking = { join: '', isLive: 'TRUE' };

/** Looks each row up in a constant. That costs far less than a hash join, and leaves DuckDB's plan free. */
export function maskByLookup(files: readonly DataFile[], vectors: Vectors): Masking {
  const { bits, starts } = liveBits(files, vectors, 7);
  const index = `(file_row_number + ${perFile(starts)})::INTEGER`;
  return { join: '', isLive: `get_bit(from_base64('${bits.toString('base64')}')::BIT, ${index}) = 1` };
}

/**
 * Writes the bits to `path` and scans them beside the rows, which costs far less than a lookup. But DuckDB then
 * reads the files on one thread, skips no row group, and takes them for empty when it orders joins.
 */
export async function maskByColumn(files: readonly DataFile[], vectors: Vectors, path: string): Promise<Masking> {
  const { bits, rows } = liveBits(files, vectors, 0);
  await mkdir(dirname(path), { recursive: true });
  await writeFile(path, plainFile([{ physical: Physical.boolean, values: bits }], rows));
  return { join: ` POSITIONAL JOIN ${parquetSource([path], ['is_live'], 'mask')}`, isLive: 'is_live' };
}

/** `firstBit` says where in a byte its first row lies. */
function liveBits(
  files: readonly DataFile[],
  vectors: Vectors,
  firstBit: 0 | 7,
): { bits: Buffer; starts: number[]; rows: number } {
  const bits = Buffer.alloc(Math.ceil(sumOf(files, ({ rows }) => rows) / 8), 0xff);
  let rows = 0;
  const starts = files.map((file) => {
    const start = rows;
    clearBits(bits, (vectors.get(file.name) as Vector).toUint32Array(), start, firstBit);
    rows += file.rows;
    return start;
  });
  return { bits, starts, rows };
}

function clearBits(bits: Buffer, positions: Uint32Array, start: number, firstBit: number): void {
  for (let index = 0; index < positions.length; index++) {
    const row = start + (positions[index] as number);
    (bits[row >>> 3] as number) &= ~(1 << ((row & 7) ^ firstBit));
  }
}

import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { mapAtOnce } from '../collections.js';
import { joined, parquetSource, perFile } from '../duckdb/sql.js';
import type { DataFile } from '../format/data-file.js';
import type { Vector } from '../format/deletion-vectors.js';
import type { State } from '../meta/state.js';
import { Physical } from '../parquet/fields.js';
import { plainFile } from '../parquet/plain-file.js';

/** A SELECT of the rows of `source` that pass all conditions, and that no vector masks. */
export type Masking = (list: string, source: string, conditions: readonly string[]) => string;

export const unmasked: Masking = (list, source, conditions) =>
  `SELECT ${list} FROM ${source} WHERE ${joined('AND', conditions)}`;

/** Where in a byte its first row lies. */
const FirstBit = { parquet: 0, duckDb: 7 } as const;
type FirstBit = (typeof FirstBit)[keyof typeof FirstBit];

/** Two ways to apply the deletion vectors of files that are scanned together. Both take a bit for each row. */
export class LiveRows {
  #vectors?: Promise<Map<string, Vector>>;

  /** Each of `files` has a vector. */
  constructor(
    private readonly state: State,
    private readonly files: readonly DataFile[],
  ) {}

  /** Looks each row up in a constant. That costs far less than a hash join, and leaves DuckDB's plan free. */
  async byLookup(files: readonly DataFile[]): Promise<Masking> {
    const pieces = await mapAtOnce(files, (file) => this.#bits(file, FirstBit.duckDb));
    let end = 0;
    const starts = pieces.map(({ length }) => {
      end += 8 * length;
      return end - 8 * length;
    });
    const bits = `from_base64('${Buffer.concat(pieces).toString('base64')}')::BIT`;
    const isLive = `get_bit(${bits}, (file_row_number + ${perFile(starts)})::INTEGER) = 1`;
    return (list, source, conditions) => unmasked(list, source, [isLive, ...conditions]);
  }

  /**
   * Writes the bits to `path` and scans them beside the rows, which costs far less than a lookup. But DuckDB then reads
   * the files on one thread, skips no row group, and takes them for empty when it orders joins. Undefined if the
   * file cannot be written.
   */
  async byColumn(files: readonly DataFile[], path: string): Promise<Masking | undefined> {
    const groups = await mapAtOnce(files, async (file) => ({
      rows: file.rows,
      columns: [{ physical: Physical.boolean, values: await this.#bits(file, FirstBit.parquet) }],
    }));
    try {
      await mkdir(dirname(path), { recursive: true });
      await writeFile(path, plainFile(groups));
    } catch {
      return undefined;
    }
    // The list is evaluated below the join, which would otherwise copy the whole of a VARIANT to get one member of it.
    return (list, source, conditions) => {
      const wanted = conditions.length > 0 ? `, ${joined('AND', conditions)} AS is_wanted` : '';
      const flags = wanted ? ['is_live', 'is_wanted'] : ['is_live'];
      return `SELECT * EXCLUDE (${flags}) FROM (SELECT ${list}${wanted} FROM ${source})
        POSITIONAL JOIN ${parquetSource([path], ['is_live'])} WHERE ${joined('AND', flags)}`;
    };
  }

  #bits(file: DataFile, firstBit: FirstBit): Promise<Buffer> {
    const { at, indexes } = this.state;
    return at.workspace.metadata.get(`${indexes.get(file.bucketId)?._FILE_NAME} ${file.name} ${firstBit}`, async () => {
      this.#vectors ??= this.state.vectors(this.files);
      const value = liveBits((await this.#vectors).get(file.name) as Vector, file.rows, firstBit);
      return { value, weight: Math.ceil(value.length / 1024) };
    });
  }
}

function liveBits(vector: Vector, rows: number, firstBit: FirstBit): Buffer {
  const bits = Buffer.alloc(Math.ceil(rows / 8), 0xff);
  const masked = vector.toUint32Array();
  for (let index = 0; index < masked.length; index++) {
    const row = masked[index] as number;
    (bits[row >>> 3] as number) &= ~(1 << ((row & 7) ^ firstBit));
  }
  return bits;
}

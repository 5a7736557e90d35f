import { MillraceError } from '@millrace/model';
import { groupBy, inBatches, mapAtOnce, sumOf } from '../collections.js';
import { parquetSource, perFile } from '../duckdb/sql.js';
import type { DataFile } from '../format/data-file.js';
import type { Vector } from '../format/deletion-vectors.js';
import type { LakeSchema } from '../format/schema.js';
import type { State } from '../meta/state.js';
import { readLayout } from '../parquet/footer.js';
import { columnAliases, type Layout, mayHaveLayout } from '../parquet/layout.js';

/** Files that one `read_parquet` can read. */
export interface FileGroup {
  readonly files: readonly DataFile[];
  readonly schema: LakeSchema;
  readonly layout: Layout;
  readonly needsMerge: boolean;
  /** What follows FROM. */
  readonly source: string;
  /** True for the rows that no deletion vector masks. */
  readonly isLive: string;
}

export interface OpenFiles {
  readonly state: State;
  readonly groups: readonly FileGroup[];
  release(): void;
}

/** A query holds a bit for each row of a file that has a vector. */
const maskedFileRowsMax = 2_000_000_000;
/** A larger file is scanned by itself, which saves looking up, for each row, where its vector starts. */
const groupRowsMax = 2 ** 19;

/** Brings files to this machine until `release`. Without `isMasking`, every row counts as live. */
export async function openFiles(
  state: State,
  files: readonly DataFile[],
  { isMasking = true } = {},
): Promise<OpenFiles> {
  if (isMasking && sumOf(files, (file) => (state.maskedRows(file) > 0 ? file.rows : 0)) > maskedFileRowsMax) {
    const remedy = 'filter the read, or compact the table';
    throw new MillraceError(
      'LIMIT_EXCEEDED',
      `files with deletion vectors hold over ${maskedFileRowsMax} rows: ${remedy}`,
    );
  }
  const { at } = state;
  const { paths, release } = await at.workspace.files.acquire(
    files.map(({ path, bytes }) => ({ name: at.shared(path), bytes })),
  );
  try {
    const vectors = await state.vectors(isMasking ? files : []);
    const merging = new Set(
      [...state.places].filter(([, members]) => state.needsMerge(members)).map(([placeId]) => placeId),
    );
    const opened = await mapAtOnce(files.entries(), async ([index, file]) => {
      const path = paths[index] as string;
      const load = async (): Promise<{ value: Layout; weight: number }> => ({
        value: await readLayout(path),
        weight: 1,
      });
      const layout = file.schema.columns.some(mayHaveLayout) ? await at.workspace.metadata.get(file.name, load) : [];
      return { file, path, layout, needsMerge: merging.has(file.placeId) };
    });
    const alike = groupBy(opened, ({ file, layout, needsMerge }) =>
      JSON.stringify([file.schema.id, layout, needsMerge, vectors.has(file.name)]),
    );
    const batches = [...alike.values()].flatMap((members) =>
      inBatches(members, ({ file }) => (vectors.has(file.name) ? file.rows : 0), groupRowsMax),
    );
    const groups = batches.map((members) => {
      const { file, layout, needsMerge } = members[0] as (typeof members)[number];
      const files = members.map((member) => member.file);
      const source = parquetSource(
        members.map(({ path }) => path),
        columnAliases(file.schema, layout),
      );
      return {
        files,
        schema: file.schema,
        layout,
        needsMerge,
        source,
        isLive: vectors.has(file.name) ? liveSql(files, vectors) : 'TRUE',
      };
    });
    return { state, groups, release };
  } catch (error) {
    release();
    throw error;
  }
}

/** Tests one bit of a constant that has the files' vectors end to end, which costs far less than a join. */
function liveSql(files: readonly DataFile[], vectors: ReadonlyMap<string, Vector>): string {
  const bits = Buffer.alloc(Math.ceil(sumOf(files, ({ rows }) => rows) / 8));
  let next = 0;
  const starts = files.map(({ name, rows }) => {
    const start = next;
    for (const position of (vectors.get(name) as Vector).toUint32Array()) {
      (bits[(start + position) >>> 3] as number) |= 128 >> ((start + position) & 7);
    }
    next += rows;
    return start;
  });
  return `get_bit(from_base64('${bits.toString('base64')}')::BIT, (file_row_number + ${perFile(starts)})::INTEGER) = 0`;
}

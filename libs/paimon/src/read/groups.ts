import { rm } from 'node:fs/promises';
import { MillraceError } from '@millrace/model';
import { groupBy, inBatches, mapAtOnce, sumOf } from '../collections.js';
import { parquetSource } from '../duckdb/sql.js';
import type { DataFile } from '../format/data-file.js';
import type { State } from '../meta/state.js';
import { columnAliases, type FileEncoding, mayHaveEncoding } from '../parquet/encoding.js';
import { readEncoding } from '../parquet/footer.js';
import type { LakeSchema } from '../schema/schema.js';
import { LiveRows, type Masking, unmasked } from './live.js';

/** Files that one `read_parquet` can read. */
export interface FileGroup {
  readonly files: readonly DataFile[];
  readonly schema: LakeSchema;
  readonly encoding: FileEncoding;
  readonly needsMerge: boolean;
  /** What follows FROM. */
  readonly source: string;
  readonly selectLive: Masking;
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
/** Enough that threads finish at about the same time. Each group costs planning. */
const groupsPerThread = 4;
/** Fewer rows than this do not repay a file of their own for their vectors. */
const maskFileRowsMin = 2 ** 15;

/**
 * Brings files to this machine until `release`. Without `isMasking`, every row counts as live. `isReadWhole` says that
 * every row goes straight into an aggregate.
 */
export async function openFiles(
  state: State,
  files: readonly DataFile[],
  { isMasking = true, isReadWhole = false } = {},
): Promise<OpenFiles> {
  const isMasked = (file: DataFile): boolean => isMasking && state.maskedRows(file) > 0;
  const masked = files.filter(isMasked);
  if (sumOf(masked, ({ rows }) => rows) > maskedFileRowsMax) {
    const remedy = 'filter the read, or compact the table';
    throw new MillraceError(
      'LIMIT_EXCEEDED',
      `files with deletion vectors hold over ${maskedFileRowsMax} rows: ${remedy}`,
    );
  }
  const { at } = state;
  const local = await at.workspace.files.acquire(files.map(({ path, bytes }) => ({ name: at.shared(path), bytes })));
  const maskPaths: string[] = [];
  const release = (): void => {
    local.release();
    // One that stays goes with the scratch directory.
    for (const path of maskPaths.splice(0)) rm(path, { force: true }).catch(() => undefined);
  };
  try {
    const live = new LiveRows(state, masked);
    const merging = new Set(
      [...state.filesByBucket].filter(([, members]) => state.needsMerge(members)).map(([bucketId]) => bucketId),
    );
    const opened = await mapAtOnce(files.entries(), async ([index, file]) => {
      const path = local.paths[index] as string;
      const load = async (): Promise<{ value: FileEncoding; weight: number }> => ({
        value: await readEncoding(path),
        weight: 1,
      });
      const encoding = file.schema.columns.some(mayHaveEncoding)
        ? await at.workspace.metadata.get(file.name, load)
        : [];
      return { file, path, encoding, needsMerge: merging.has(file.bucketId) };
    });
    const alike = groupBy(opened, ({ file, encoding, needsMerge }) =>
      JSON.stringify([file.schema.id, encoding, needsMerge, isMasked(file)]),
    );
    // One thread scans a group that has a mask file, so none may be larger than a thread's share.
    const threadRows = isReadWhole ? sumOf(files, ({ rows }) => rows) / at.workspace.readThreads : 0;
    const batches = [...alike.values()].flatMap((members) =>
      inBatches(
        members,
        ({ file }) => (isMasked(file) ? file.rows : 0),
        Math.max(groupRowsMax, threadRows / groupsPerThread),
      ),
    );
    const maskingOf = async (members: readonly DataFile[]): Promise<Masking> => {
      if (!isMasked(members[0] as DataFile)) return unmasked;
      const rows = sumOf(members, (file) => file.rows);
      if (rows < maskFileRowsMin || rows > threadRows) return live.byLookup(members);
      const path = at.workspace.maskPath();
      maskPaths.push(path);
      // A read does not fail for a full disk.
      return (await live.byColumn(members, path)) ?? live.byLookup(members);
    };
    const groups = await mapAtOnce(batches, async (members) => {
      const { file, encoding, needsMerge } = members[0] as (typeof members)[number];
      const files = members.map((member) => member.file);
      const source = parquetSource(
        members.map(({ path }) => path),
        columnAliases(file.schema, encoding),
      );
      return { files, schema: file.schema, encoding, needsMerge, source, selectLive: await maskingOf(files) };
    });
    return { state, groups, release };
  } catch (error) {
    release();
    throw error;
  }
}

/** A snapshot file. It is plain data. */
export interface Snapshot {
  readonly version: number;
  /** Counts from 1 in each branch. A rollback frees ids for reuse. */
  readonly id: number;
  /** Never reused. */
  readonly uuid: string;
  readonly schemaId: number;
  readonly baseManifestList: string;
  readonly deltaManifestList: string;
  readonly indexManifest?: string;
  readonly commitUser: string;
  readonly commitIdentifier: number;
  readonly commitKind: 'APPEND' | 'COMPACT' | 'OVERWRITE' | 'ANALYZE';
  readonly timeMillis: number;
  /** Rows in files, masked ones and tombstones included. */
  readonly totalRecordCount: number;
  readonly deltaRecordCount: number;
  /** Those of the parent, with this commit's laid over them. */
  readonly properties: Readonly<Record<string, string>>;
  /** The name of the file that another engine's ANALYZE TABLE wrote. */
  readonly statistics?: string;
  /** In no file. Names the commit by which another engine has changed the rows or columns; none can then be read. */
  readonly foreignChange?: string;
}

/** The version of snapshot and schema files. */
export const paimonVersion = 3;

/** A time chooses the latest snapshot at or before it. */
export type SnapshotChoice = { readonly snapshotId: number } | { readonly tag: string } | { readonly timeMs: number };

/** A tag file. */
export interface TagJson extends Snapshot {
  /** Year, month, day, hour, minute, second and nanosecond. */
  readonly tagCreateTime?: readonly number[];
  /** Seconds. */
  readonly tagTimeRetained?: number;
}

export function tagJson(snapshot: Snapshot, nowMs: number, retainMs: number | undefined): TagJson {
  if (retainMs === undefined) return snapshot;
  const parts = new Date(nowMs).toISOString().split(/\D/, 7).map(Number);
  return { ...snapshot, tagCreateTime: parts.with(6, (parts[6] as number) * 1e6), tagTimeRetained: retainMs / 1000 };
}

export function snapshotOfTag({ tagCreateTime: _time, tagTimeRetained: _retained, ...snapshot }: TagJson): Snapshot {
  return snapshot;
}

export function tagExpiryMs({ tagCreateTime, tagTimeRetained }: TagJson): number | undefined {
  if (!tagCreateTime || tagTimeRetained === undefined) return undefined;
  const [year = 0, month = 1, day, hour, minute, second, nanos = 0] = tagCreateTime;
  return Date.UTC(year, month - 1, day, hour, minute, second, nanos / 1e6) + tagTimeRetained * 1000;
}

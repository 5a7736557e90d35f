import type { Partition, TableDescriptor, TableName } from './table.js';

/** Holds back the writes to some partitions while their rows are replaced. */
export interface LakeLock {
  readonly id: string;
  /** A value, or null for any, for each partition column. Absent when the whole table is locked. */
  readonly partitions?: readonly (readonly (string | null)[])[] | undefined;
  /** The lake has every earlier write. From then on it alone says what these partitions hold, and the buckets follow. */
  readonly isSettled: boolean;
  /** For a rollback or a fast-forward, what the table is to become. From when the lock settles, that is what it holds. */
  readonly target?:
    | { readonly snapshotId: number; readonly uuid?: string }
    | { readonly tag: string; readonly uuid?: string }
    | { readonly branch: string }
    | undefined;
  /** The uuid of the last snapshot with the old rows, from when the lock settles. */
  readonly base?: string | undefined;
  /** For a rollback of a log table whose log, up to these offsets, holds the rows of the target and no others. */
  readonly rewind?: readonly number[] | undefined;
}

/** Where a table changed its bucket count: generation `from` at `ends` holds the same rows as `to` at `starts`. */
export interface Handover {
  readonly from: string;
  readonly to: string;
  readonly ends: readonly number[];
  readonly starts: readonly number[];
}

/** What the catalog knows of a table that is being tiered. */
export interface LakeState {
  /** The revision at which a lock last settled or was lifted. A read that spans a change of it must start again. */
  readonly epoch: number;
  /** The lock. The stored field keeps this name. */
  readonly seal?: LakeLock | undefined;
  /** Those that the lake has not passed yet, oldest first. */
  readonly handovers: readonly Handover[];
  /** What the lake was last found to lack. While this is set, the buckets let nothing go. */
  readonly gap?: string | undefined;
  /** Until the first round is over, when the buckets may have rows that neither the lake nor the log has. */
  readonly isStarting?: boolean | undefined;
  /** A branch that is being made or deleted. Its files in the lake stay only if the catalog has it. */
  readonly branching?: string | undefined;
}

/**
 * What the lake must hold of a table. The buckets' marks say how far each round has got, so this changes only when the
 * rows are replaced or the lake passes to another generation of buckets.
 */
export interface LakeRecord {
  /** That of the lake's checkpoint: the epoch of the lock under which the rows were last replaced, or 0. */
  readonly epoch: number;
  /** The generation of buckets that the lake has reached. */
  readonly generation: string;
  /** For a log table, the epoch at which rows of its log were last replaced by the lake's. */
  readonly refilled?: number | undefined;
  /** For a log table, that rows were replaced in the lake and its log did not get the new ones. */
  readonly isLogStale?: boolean | undefined;
  /** The table's `expiredUntil` when the lake last had exactly the rows of the buckets. */
  readonly expiredUntil?: number | undefined;
}

/** Where a restored table parted from the cluster that it was backed up from. Later snapshots of that one are not its own. */
export interface ForkPoint {
  /** That cluster's identity, if the backup names it. */
  readonly cluster: string | undefined;
  readonly time: number;
  /** Where the logs ended, for each generation of buckets that the lake still needed. */
  readonly heads: readonly (readonly [generation: string, offsets: readonly number[]])[];
  readonly nextPartitionId: number;
  /** How many partitions had been dropped. */
  readonly dropped: number;
}

/** The mark by which the lake holds a bucket's log. */
export const lakeMark = 'lake';

/** The mark in which a log table's bucket notes the parts of its log whose rows have been replaced. */
export const replacedMark = 'replaced';

const branchInfix = '$branch_';
const stagingInfix = '$stage_';

/** A branch is a table of its own, with buckets, named `t$branch_x`. */
export function branchTableName({ database, name }: TableName, branch: string): TableName {
  return { database, name: `${name}${branchInfix}${branch}` };
}

export function branchOf({ name }: TableName): string | undefined {
  return name.split(branchInfix)[1]?.split('$')[0];
}

/** Parts `t$branch_x$files` into the table, which is `t$branch_x`, and what follows. */
export function splitTableName(written: string): { name: string; suffixes: string[] } {
  const parts = written.split('$');
  const named = `$${parts[1]}`.startsWith(branchInfix) ? 2 : 1;
  return { name: parts.slice(0, named).join('$'), suffixes: parts.slice(named) };
}

/** The rows of an INSERT OVERWRITE are merged in a table of their own, which lives as long as the statement. */
export function stagingTableName(table: TableName, nowMs: number, unique: string, node: string): TableName {
  return { database: table.database, name: `${rootName(table).name}${stagingInfix}${nowMs}_${unique}_${node}` };
}

/** When a staging table was made; undefined for any other table. */
export function stagedAt({ name }: TableName): number | undefined {
  const suffix = name.split(stagingInfix)[1];
  return suffix === undefined ? undefined : Number.parseInt(suffix, 10);
}

/** The token of the node whose statement made a staging table, if its name has one. */
export function stagedBy({ name }: TableName): string | undefined {
  return name.split(stagingInfix)[1]?.split('_')[2];
}

/** The table that a branch or a staging table belongs to; any other table's own name. */
export function rootName({ database, name }: TableName): TableName {
  return { database, name: name.split('$')[0] as string };
}

/** A pattern has a value, or null for any, for each partition column. Without patterns, every partition matches. */
export function matchesPartition(patterns: LakeLock['partitions'], values: readonly string[]): boolean {
  return (
    patterns?.some((pattern) => pattern.every((value, index) => value === null || value === values[index])) ?? true
  );
}

export function isLocked(lock: LakeLock | undefined, values: readonly string[]): boolean {
  return lock !== undefined && matchesPartition(lock.partitions, values);
}

/** The partitions that the lake alone still holds. */
export function archivedPartitions(table: TableDescriptor): readonly Partition[] {
  return (table.lake && table.archived) ?? [];
}

/** Rows that outlive their TTL leave no change in the log, so only the buckets know that they are gone. */
export function lakeHasExpiredRows({ settings, expiredUntil, lakeRecord }: TableDescriptor): boolean {
  return settings.rowTtlMs > 0 || expiredUntil !== lakeRecord?.expiredUntil;
}

/** Whether a log table's log misses a replacement of its rows. One without a record was replaced in the lake alone. */
export function isLogStale({ primaryKey, lake, lakeRecord }: TableDescriptor): boolean {
  return primaryKey.length === 0 && (lakeRecord ? lakeRecord.isLogStale === true : (lake?.epoch ?? 0) > 0);
}

/** The partitions that a query sees, oldest first. */
export function allPartitions(table: TableDescriptor): readonly Partition[] {
  const archived = archivedPartitions(table);
  return archived.length === 0 ? table.partitions : [...archived, ...table.partitions];
}

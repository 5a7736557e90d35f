import type { Change, Column, ColumnId, DataType, TableDefinition, Value } from '@millrace/model';
import type { Snapshot } from './format/snapshot.js';

export interface WarehouseOptions {
  /** For this warehouse alone: temporary files, masks, DuckDB's spill files and the cache of remote files. `close` removes it. */
  readonly scratchDir: string;
  /** DuckDB's share; beyond it, writes and compactions spill. */
  readonly memoryBytes?: number;
  /** What DuckDB may spill. By default, most of the disk's free space. */
  readonly spillBytes?: number | undefined;
  readonly threads?: number;
  /** The cache of remote files. One read must fit in it. */
  readonly cacheBytes?: number | undefined;
  /** The size, before compression, at which a data file is cut. */
  readonly fileBytes?: number;
}

export interface CommitOptions {
  /** Stored in the snapshot, over those of its parent. Null removes one. They are read after a write's last change. */
  readonly properties?: Readonly<Record<string, string | null>>;
  /** Throws VERSION_CONFLICT, and commits nothing, unless the parent has these properties. Null means absent. */
  readonly expect?: Readonly<Record<string, string | null>>;
}

/** Matches the partitions that have these values. It may leave partition columns out; an empty one matches all. */
export type PartitionSpec = readonly (readonly [column: ColumnId, value: Value])[];

export interface WriteRequest extends CommitOptions {
  /** The table is created or evolved to this first. */
  readonly definition: TableDefinition;
  /**
   * Pages of merged rows, in the definition's current schema. On a key table the last change of a key counts: a
   * delete or an update-before removes it, and needs only the primary key. An append table takes only inserts.
   */
  readonly changes: AsyncIterable<readonly Change[]> | Iterable<readonly Change[]>;
  /** What is emptied first, in the same snapshot. `dynamic` means the partitions that the changes touch. */
  readonly overwrite?: 'all' | 'dynamic' | readonly PartitionSpec[];
}

export interface CompactRequest extends CommitOptions {
  /** All, by default. */
  readonly partitions?: readonly PartitionSpec[];
  /** `full`, the default, leaves each bucket one run with no masked rows. `minor` does only what is worth its cost. */
  readonly strategy?: 'full' | 'minor';
  /** For append tables. */
  readonly order?: { readonly strategy: 'order' | 'zorder'; readonly columns: readonly ColumnId[] };
}

export interface ExpireRequest {
  /** The newest snapshots that stay whatever their age; at least 1. */
  readonly retainMin: number;
  /** Snapshots beyond this many go whatever their age. */
  readonly retainMax?: number;
  /** Snapshots that were committed before this time go. */
  readonly olderThanMs: number;
  readonly deletesMax?: number;
}

/** A condition on scalar columns, with values of the types in `ScanRequest.columns`. NULL passes only `null`. */
export type Filter =
  | { readonly kind: 'and' | 'or'; readonly filters: readonly Filter[] }
  | { readonly kind: '=' | '<>' | '<' | '<=' | '>' | '>='; readonly column: ColumnId; readonly value: Value }
  | { readonly kind: 'in'; readonly column: ColumnId; readonly values: readonly Value[] }
  | { readonly kind: 'null' | 'notNull'; readonly column: ColumnId };

export interface ScanRequest {
  /** Undefined, as `latest` gives for a table with no snapshot, reads nothing. */
  readonly snapshot: Snapshot | undefined;
  /** The schema to read in. Files are matched to it by column id: missing columns are NULL, narrow ones are widened. */
  readonly columns: readonly Column[];
  readonly filter?: Filter;
}

/** A scalar within a VARIANT column. Where files have it shredded, no other part of the column is read. */
export interface PathOutput {
  readonly column: ColumnId;
  /** Names of members. */
  readonly path: readonly string[];
  readonly type: DataType;
  /** The result for a whole VARIANT that is not NULL. Used where the path is not shredded as that type. */
  evaluate(variant: string): Value;
}

export interface ReadRequest extends ScanRequest {
  /** What each row holds; all of `columns` by default. */
  readonly outputs?: readonly (ColumnId | PathOutput)[];
  /** `pages` gives each bucket's rows together: by key, or for an append table as they were written. */
  readonly isOrdered?: boolean;
  /** Only these rows of one file, by `FileListing.path` and by row number. Its bucket must need no merge. */
  readonly slice?: { readonly path: string; readonly from: number; readonly to: number };
  /** The rows of `sql` go straight into an aggregate, and to no join. Deletion vectors then cost less. */
  readonly isAggregated?: boolean;
  /** Saves the write of a lease, for a short read of a snapshot that the caller knows will stay. */
  readonly isUnleased?: boolean;
}

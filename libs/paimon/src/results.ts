import type { DataType, Row } from '@millrace/model';
import type { Snapshot } from './format/snapshot.js';

export interface FileListing {
  /** The values of the partition columns. */
  readonly partition: Row;
  readonly bucket: number;
  /** How many buckets its partition has; -1 when rows are not placed by a bucket key. */
  readonly buckets: number;
  /** An absolute path or an S3 URL. */
  readonly path: string;
  readonly schemaId: number;
  readonly level: number;
  /** Masked rows and tombstones included. */
  readonly rows: number;
  readonly maskedRows: number;
  readonly bytes: number;
  readonly createdMs: number;
}

export interface PartitionListing {
  readonly partition: Row;
  /** Masked rows and tombstones included. */
  readonly rows: number;
  readonly maskedRows: number;
  readonly bytes: number;
  readonly files: number;
  readonly updatedMs: number;
}

export interface BucketListing extends PartitionListing {
  readonly bucket: number;
}

export interface TagListing {
  readonly name: string;
  readonly snapshot: Snapshot;
  readonly createdMs: number;
  readonly expiresMs?: number;
}

export interface BranchListing {
  readonly name: string;
  readonly createdMs: number;
}

/** The rows that pass a request's filter. Their files stay, on this machine, until `close`. */
export interface LakeRead {
  /** Runs in the warehouse's own DuckDB. */
  pages(): AsyncGenerator<Row[]>;
  /**
   * A SELECT for any DuckDB that may read `Warehouse.directories`, with the columns c0, c1 and so on, held as the batch
   * engine holds them. Rows that only JavaScript can decode (nested values, whole VARIANTs, paths that are not shredded)
   * are handed to `load`, which puts them in a table with such columns and gives its name.
   */
  sql(load: (pages: AsyncGenerator<Row[]>, types: readonly DataType[]) => Promise<string>): Promise<string>;
  close(): Promise<void>;
}

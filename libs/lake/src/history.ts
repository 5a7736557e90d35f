import type { PartitionFilter } from '@millrace/bus';
import type { Column, ColumnId, Row, TableName } from '@millrace/model';

/** The index of a file of a snapshot, and a row of that file. */
export type HistoryCursor = readonly [file: number, row: number];

/** The next rows of one bucket in a tagged snapshot. */
export interface PageQuery {
  readonly kind: 'page';
  readonly tag: string;
  readonly columns: readonly Column[];
  /** Rows are dealt to `buckets` as the table would deal them, whatever count the files were written for. */
  readonly bucket: number;
  readonly buckets: number;
  readonly partitions: PartitionFilter | undefined;
  /** Partitions that are left out. */
  readonly except: PartitionFilter;
  readonly cursor: HistoryCursor;
}

export interface HistoryPage {
  readonly rows: readonly Row[];
  /** Null after the last file. */
  readonly next: HistoryCursor | null;
}

/** The rows of the latest snapshot whose columns `keyColumns` equal one of `keys`. */
export interface KeyQuery {
  readonly kind: 'keys';
  readonly columns: readonly Column[];
  readonly keyColumns: readonly ColumnId[];
  readonly keys: readonly Row[];
}

/** A row, and the index of the key that found it. */
export type KeyHit = readonly [key: number, row: Row];

/** Reads, for jobs, the rows that the lake alone still has. The work is done in this node's lake processes. */
export interface LakeHistory {
  page(table: TableName, query: Omit<PageQuery, 'kind'>, signal: AbortSignal): Promise<HistoryPage>;
  find(table: TableName, query: Omit<KeyQuery, 'kind'>, signal: AbortSignal): Promise<KeyHit[]>;
}

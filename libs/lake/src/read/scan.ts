import type { ColumnId, DataType, Partition, Row, TableDescriptor } from '@millrace/model';
import type { Filter, PathOutput } from '@millrace/paimon';
import type { Travel } from '@millrace/schema';
import type { LakeAccess } from '../gaps/check.js';

/** What a query lends to a read of the lake. */
export interface LakeReader extends LakeAccess {
  /** Puts rows in a table of the query's DuckDB, with the columns c0, c1 and so on, and gives its name. */
  load(pages: AsyncIterable<readonly Row[]>, types: readonly DataType[]): Promise<string>;
  /** Takes something to do when the query is over. */
  defer(close: () => Promise<void>): void;
}

export type Output = ColumnId | PathOutput;

export interface LakeScan {
  readonly table: TableDescriptor;
  readonly outputs: readonly Output[];
  /** The lake with the tail of the log, the lake alone, or a past snapshot. */
  readonly source: 'union' | 'lake' | Travel;
  /** Rows that fail it may be left out. */
  readonly filter: Filter | undefined;
  /** The rows go straight into an aggregate. */
  readonly isAggregated: boolean;
  /** Those of the table's buckets that can hold a wanted row. */
  readonly buckets: readonly number[] | undefined;
  /** Picks the wanted ones of some partitions. Absent when all are wanted. */
  readonly choose: ((partitions: readonly Partition[]) => readonly Partition[]) | undefined;
}

export const idOf = (output: Output): ColumnId => (typeof output === 'number' ? output : output.column);

/** The list of a SELECT that passes on a scan's outputs. */
export const selectList = ({ outputs }: LakeScan): string =>
  outputs.map((_, index) => `c${index}`).join(', ') || 'TRUE AS c0';

/** What the pages and the node say to each other. */
import type { BucketStatus, ColumnInfo, TableInfo } from '@millrace/client';
import type { TableName } from '@millrace/model';

/** A value as text. */
export type Cell = string | null;
export type Row = readonly Cell[];

export interface Result {
  readonly columns: readonly ColumnInfo[];
  readonly rows: readonly Row[];
}

export interface SqlRequest {
  readonly sql: string;
  readonly database?: string | undefined;
  readonly mode?: 'batch' | 'streaming' | undefined;
}

/** One line of the reply to an `SqlRequest`. In a streaming result, the first column is the kind of change. */
export interface ResultPage extends Result {
  readonly streaming: boolean;
  readonly notices: readonly string[];
}

export interface Panel {
  readonly title: string;
  readonly description: string;
  readonly chart: 'number' | 'bars' | 'lines';
  /** A batch query: a label or x value, then numeric series. For `number`, one row of named figures. */
  readonly sql: string;
}

export interface Dashboard {
  readonly title: string;
  readonly database: string;
  readonly panels: readonly Panel[];
}

export interface Calls {
  dashboard: { request: object; reply: Dashboard | null };
  buckets: { request: TableName; reply: BucketStatus[] };
  table: { request: TableName; reply: TableInfo };
  lookup: { request: TableName & { key: object }; reply: [column: string, value: Cell][] | null };
}

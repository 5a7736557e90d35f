export type { CacheOptions } from '@millrace/access';
export type { BucketStatus, ClusterStatus, NodeStatus, TableStatus } from '@millrace/bus';
export { type ErrorCode, ExactNumber, MillraceError, type Plain, type PlainObject } from '@millrace/model';
export type { LoadBatch, LoadOptions, LoadResult } from './bulk-load.js';
export type { ChangeFeed, ChangesOptions, RowChange } from './change-feed.js';
export { type Client, type ConnectOptions, connect } from './client.js';
export type { ReadOptions } from './selection.js';
export type { SqlOptions, SqlResult, SqlSession } from './sql-session.js';
export type { ColumnInfo, RowInput, Table, TableInfo, TableOptions } from './table.js';

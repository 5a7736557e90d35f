import type { LinkQuestion } from '@millrace/access';
import type { ErrorBody, TableName } from '@millrace/model';
import type { Plan } from '@millrace/sql';

// The messages between a node and its query process. Both run the same build, and nothing is stored.

export interface ProcessSettings {
  readonly functionsDir?: string | undefined;
  /** Where the lake is, if there is one. */
  readonly lake?: string | undefined;
  /** The cluster's identity. */
  readonly cluster: string;
  readonly spillDir: string;
  readonly spillBytes: number;
  readonly duckDbBytes: number;
  /** The process ends itself when it holds more than this. */
  readonly residentBytesMax: number;
  readonly deadlineMs: number;
}

/** The process has no connection of its own. It asks the node for all that it reads. */
export type Question =
  | LinkQuestion
  /** The next page of one reading of rejected rows, or null at their end. */
  | { readonly kind: 'rejected'; readonly table: TableName; readonly reading: number };

/** Each is answered with the query's progress. */
export type Request = { readonly kind: 'run'; readonly plan: Plan; readonly nowMs: number } | { readonly kind: 'next' };

export type Progress =
  | { readonly kind: 'page'; readonly rows: Uint8Array }
  /** The query is over, and has let go of all that it held. */
  | { readonly kind: 'end'; readonly error?: ErrorBody | undefined; readonly isReusable: boolean };

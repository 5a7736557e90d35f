import type { LinkQuestion } from '@millrace/access';
import type { TableName } from '@millrace/model';
import type { LakeCommand } from '../commands.js';
import type { KeyQuery, PageQuery } from '../history.js';
import type { LakeLimits } from './limits.js';

// The messages between a node and a lake process. Both run the same build, and nothing is stored.

export interface ProcessSettings {
  readonly location: string;
  readonly cluster: string;
  readonly scratchDir: string;
  readonly limits: LakeLimits;
  readonly deadlineMs: number;
}

export interface Order {
  readonly table: TableName;
  readonly command: LakeCommand | PageQuery | KeyQuery;
}

export type BackupQuestion = { readonly kind: 'is-lake-held' } | { readonly kind: 'is-history-pinned' };

export type Question = LinkQuestion | BackupQuestion;

/** Has a lake process carry out an order. When `signal` aborts, it rejects only once that process can do nothing more. */
export type OrderRunner = <T>(order: Order, signal: AbortSignal) => Promise<T>;

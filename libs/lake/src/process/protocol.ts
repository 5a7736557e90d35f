import type { LinkQuestion } from '@millrace/access';
import type { Deferred } from '@millrace/async';
import { type ErrorBody, MillraceError, type TableName } from '@millrace/model';
import type { LakeCommand } from '../commands.js';
import type { KeyQuery, PageQuery } from '../history.js';
import type { TaskStep } from '../tasks/task.js';
import type { LakeLimits } from './limits.js';

// The messages between a node and a lake process. Both run the same build, and nothing is stored.

/** The first argument of the process, as JSON. */
export interface ProcessSettings {
  readonly location: string;
  readonly cluster: string;
  readonly scratchDir: string;
  readonly limits: LakeLimits;
  readonly deadlineMs: number;
  readonly reportsSteps: boolean;
}

export interface Order {
  readonly table: TableName;
  readonly command: LakeCommand | PageQuery | KeyQuery;
}

export type BackupQuestion = { readonly kind: 'is-lake-held' } | { readonly kind: 'is-history-pinned' };

export type Question = LinkQuestion | BackupQuestion | { readonly kind: 'step'; readonly step: TaskStep };

/** Settles the question `id`, or with the id 0 the order. */
export interface Outcome {
  readonly id: number;
  readonly value?: unknown;
  readonly error?: ErrorBody;
}

export type ToProcess = Outcome | { readonly order: Order };
export type FromProcess = Outcome | { readonly id: number; readonly question: Question };

export async function outcomeOf(id: number, work: Promise<unknown>): Promise<Outcome> {
  try {
    return { id, value: await work };
  } catch (error) {
    return { id, error: MillraceError.from(error).toBody() };
  }
}

export function settle(waiting: Deferred<unknown> | undefined, { value, error }: Outcome): void {
  if (error) waiting?.reject(MillraceError.fromBody(error));
  else waiting?.resolve(value);
}

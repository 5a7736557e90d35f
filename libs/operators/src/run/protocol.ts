import { type Address, slotCount } from '@millrace/bus';
import type { CatalogReplica } from '@millrace/cluster';
import { type ErrorBody, MillraceError, qualifiedName } from '@millrace/model';
import type { Traces } from '@millrace/telemetry';
import type { Job } from '../jobs/record.js';
import type { FeedReport } from '../time/idleness.js';

/** Weighted rows, in the row encoding of their types. */
export interface EncodedChanges {
  readonly rows: Uint8Array;
  readonly weights: readonly number[];
}

/** An actor's share of one page of an earlier stage's output. */
export interface PagePart extends EncodedChanges {
  readonly stage: number;
  readonly actor: number;
  /** Of the page. A sender sends the next only when this one has been taken. */
  readonly position: number;
  readonly traces?: Traces | undefined;
  /** The sender's, once these rows have been taken. */
  readonly watermark?: number | undefined;
}

/** What a sync waits for an actor to reach: a count of its steps, and an offset for each bucket that it follows. */
export interface SyncTarget {
  readonly step: number;
  readonly offsets: readonly number[];
  /** All that is due by then must have been emitted. */
  readonly watermark?: number | undefined;
}

export interface Counts {
  readonly rowsIn: number;
  readonly rowsOut: number;
  readonly rejected: number;
}

export interface DatedError extends ErrorBody {
  readonly time: number;
}

/** A lookup's wait for a job that fills its table. */
export interface LookupWait {
  readonly error: DatedError;
  /** That job is paused, so time alone will not bring its rows. */
  readonly isHeld: boolean;
}

export interface ActorStatus extends Counts {
  /** The part of `rowsIn` that came from tables. */
  readonly rowsRead: number;
  readonly lag: number;
  readonly isBackfilling: boolean;
  /** Why it last failed, or else why it last rejected a row. */
  readonly lastError: DatedError | undefined;
  /** `retrying`: it has not got past its last failure. `stuck`: nor does waiting look likely to help. */
  readonly health: 'well' | 'retrying' | 'stuck';
  readonly wait?: LookupWait | undefined;
  /** Set if its stage follows event time. */
  readonly watermark?: number | undefined;
}

export interface StageProtocol {
  /** Waits a while for the part to be committed, and says whether it is. */
  take: { request: PagePart; reply: boolean };
  /** The target that covers all that it has taken, and all that its buckets hold; null while it is starting. */
  horizon: { request: null; reply: SyncTarget | null };
  /** Waits a while for the output up to a target to be delivered, and says whether it is. A pause waives the offsets, unless `isStrict`. */
  reach: { request: SyncTarget & { readonly isStrict?: boolean }; reply: boolean };
  status: { request: null; reply: ActorStatus };
  /** Where each of its feeds stands in event time. */
  feeds: { request: null; reply: readonly FeedReport[] };
  /** Gives each feed a watermark, unless it has rows to read or has had one within `quietMs`. Waits a while for the commit. */
  raise: { request: { readonly watermarks: readonly number[]; readonly quietMs: number }; reply: null };
}

/** For how long a request waits before it answers "not yet". */
export const pollMs = 1000;

/** Actor `i` of every stage lives with bucket `i` of the job's state. */
export function stageAddress(catalog: CatalogReplica, job: Job, stage: number, actor: number): Address<StageProtocol> {
  const state = catalog.tableById(job.value.state.id);
  if (!state) throw jobGone(job);
  const path = [job.database, job.name, state.id, String(stage), String(actor)];
  return { kind: 'stage', path, slot: (state.firstSlot + actor) % slotCount };
}

export function stageAddresses(catalog: CatalogReplica, job: Job): Address<StageProtocol>[][] {
  return job.value.plan.stages.map(({ actors }, stage) =>
    Array.from({ length: actors }, (_, actor) => stageAddress(catalog, job, stage, actor)),
  );
}

export function jobGone(job: Pick<Job, 'database' | 'name'>): MillraceError {
  return new MillraceError('JOB_NOT_FOUND', `job ${qualifiedName(job)} has been stopped`);
}

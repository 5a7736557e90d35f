import type { Pacer } from '@millrace/actor';
import type { CacheBudget } from './cache/cache-budget.js';
import type { Storage } from './cache/storage.js';
import type { BucketEnvironment } from './environment.js';
import type { FencedLog } from './log/fenced-log.js';
import type { SegmentCache } from './log/segment-cache.js';
import type { TableView } from './table-view.js';
import type { CommitGate } from './write/commit-gate.js';

/** What the parts of one bucket's actor work with. The first four belong to the node. */
export interface BucketContext extends BucketEnvironment {
  readonly budget: CacheBudget;
  readonly segments: SegmentCache;
  readonly gate: CommitGate;
  readonly pacer: Pacer;
  readonly bucket: number;
  readonly view: TableView;
  readonly log: FencedLog;
  /** Recovered up to the log's claim. */
  readonly storage: Storage;
  /** Aborts when the actor is to stop. */
  readonly signal: AbortSignal;
}

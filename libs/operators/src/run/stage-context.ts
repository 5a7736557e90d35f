import { type Link, TableRef } from '@millrace/access';
import type { Pacer } from '@millrace/actor';
import type { ClusterContext } from '@millrace/cluster';
import type { LakeHistory } from '@millrace/lake';
import { MillraceError, qualifiedName } from '@millrace/model';
import type { FunctionRunner } from '@millrace/udf';
import { readsOf, type Stage, type TableId } from '../job-plan.js';
import type { Job } from '../jobs/record.js';
import type { Scratch } from '../join/scratch.js';
import type { Feed } from './inbox.js';

/** What the operators of one node share. */
export interface JobServices {
  readonly cluster: ClusterContext;
  readonly functions: FunctionRunner;
  readonly history: LakeHistory;
  readonly pacer: Pacer;
  readonly scratch: Scratch;
}

/** Which actor of which job this is, and its way to everything else. */
export interface StageContext extends JobServices {
  readonly job: Job;
  readonly stageIndex: number;
  readonly stage: Stage;
  readonly index: number;
  readonly feeds: readonly Feed[];
  readonly link: Link;
  table(table: TableId): TableRef;
}

/** The generation of a table's buckets that a job was planned on. */
export function pinnedRef({ catalog }: ClusterContext, link: Link, table: TableId): TableRef {
  const found = catalog.tableById(table.id);
  if (found) return new TableRef(link, found);
  throw new MillraceError('TABLE_NOT_FOUND', `table ${qualifiedName(table)} has been dropped`);
}

export function stageContextOf(
  services: JobServices,
  job: Job,
  stageIndex: number,
  index: number,
  signal: AbortSignal,
): StageContext {
  const link = { ...services.cluster.link, signal };
  const table = (id: TableId): TableRef => pinnedRef(services.cluster, link, id);
  const stage = job.value.plan.stages[stageIndex] as Stage;
  const feeds = readsOf(stage).flatMap(({ input, read }) =>
    table(read.table)
      .buckets.filter((bucket) => bucket % stage.actors === index)
      .map((bucket) => ({ input, bucket, read, isStreamed: stage.head.kind === 'read' && !stage.memo })),
  );
  return { ...services, job, stageIndex, stage, index, feeds, link, table };
}

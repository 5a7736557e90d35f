// A job's backfill takes from the lake what its source's buckets no longer have. A tag keeps that for it meanwhile.
import { type Link, logOffsets, mapBuckets, TableRef } from '@millrace/access';
import { mapConcurrently } from '@millrace/async';
import type { ClusterContext } from '@millrace/cluster';
import { runLakeCommand } from '@millrace/lake';
import {
  archivedPartitions,
  isKeyTable,
  isLogStale,
  MillraceError,
  qualifiedName,
  type TableDescriptor,
} from '@millrace/model';
import { type JobPlan, readsOf, type Stage, type TableRead } from '../job-plan.js';
import { type Job, jobsOf } from './record.js';

const tagPrefix = '__job_';
/** A tag is made just before its job is stored. One that has had no job for this long never will. */
const orphanAfterMs = 86_400_000;

/** Whether a read from the start would miss rows, or find replaced ones, in the buckets alone. */
export async function needsHistory(
  { catalog, link }: ClusterContext,
  { table: { id }, start }: TableRead,
): Promise<boolean> {
  const table = catalog.tableById(id);
  if (!table?.lake || start !== 'snapshot') return false;
  if (archivedPartitions(table).length > 0) return true;
  if (isKeyTable(table)) return false;
  return table.lake.epoch > 0 || isLogStale(table) || table.lineage !== undefined || isTrimmed(link, table);
}

export async function isTrimmed(link: Link, table: TableDescriptor): Promise<boolean> {
  const ref = new TableRef(link, table);
  return (await mapBuckets(ref.buckets, (bucket) => logOffsets(ref, bucket))).some(({ start }) => start > 0);
}

/** The plan with a tagged snapshot for each read that needs one. Tags start with `__job_<id>`. */
export async function withHistory(cluster: ClusterContext, plan: JobPlan, id: string): Promise<JobPlan> {
  const pinned = async (stage: Stage, index: number): Promise<Stage> => {
    const { head } = stage;
    if (head.kind !== 'read') return stage;
    const { read } = head;
    if (!(await needsHistory(cluster, read))) {
      // No row of a log table may escape the job by leaving the buckets before it is read.
      const isLog = cluster.catalog.tableById(read.table.id)?.primaryKey.length === 0;
      return isLog ? { ...stage, head: { ...head, read: { ...read, archived: true } } } : stage;
    }
    const tag = `${tagPrefix}${id}_${index}`;
    const offsets = await runLakeCommand(cluster.link, read.table, { kind: 'pin', tag });
    const table = await cluster.catalog.load(read.table);
    if (table.id !== read.table.id) {
      throw new MillraceError('IN_USE', `the bucket count of ${qualifiedName(table)} has just changed; try again`);
    }
    const source = isKeyTable(table)
      ? { history: { tag, except: table.partitions.map(({ values }) => values) } }
      : { history: { tag, except: [], offsets }, archived: true };
    return { ...stage, head: { ...head, read: { ...read, ...source } } };
  };
  return { ...plan, stages: await mapConcurrently(plan.stages, 1, pinned) };
}

export function historyReads({ stages }: JobPlan): TableRead[] {
  return stages.flatMap(readsOf).flatMap(({ read }) => (read.history ? [read] : []));
}

export async function releaseHistory({ link }: ClusterContext, plan: JobPlan): Promise<void> {
  for (const { table, history } of historyReads(plan)) {
    if (history) await runLakeCommand(link, table, { kind: 'delete-tag', tag: history.tag });
  }
}

/** Deletes the tags that a statement made for a job, or meant to delete with one, when its node died. */
export async function releaseOrphanedHistory(cluster: ClusterContext, table: TableDescriptor): Promise<void> {
  if (!table.lake || table.lake.gap !== undefined) return;
  const kept = jobsOf(cluster.catalog).map(({ value }) => `${tagPrefix}${value.state.id}_`);
  const olderThanMs = cluster.clock.now() - orphanAfterMs;
  await runLakeCommand(cluster.link, table, { kind: 'unpin', prefix: tagPrefix, kept, olderThanMs });
}

/** A job that counts on never losing a row of this table, and so could not follow its rows being replaced. */
export function appendOnlyReader(
  { catalog }: Pick<ClusterContext, 'catalog'>,
  table: TableDescriptor,
): Job | undefined {
  const isAppendOnly = ({ table: { database, name }, form }: TableRead): boolean =>
    database === table.database &&
    name === table.name &&
    (form === 'inserts' || form === 'snapshot' || (form === 'changes' && !isKeyTable(table)));
  return jobsOf(catalog).find(({ value }) => value.plan.stages.flatMap(readsOf).some(({ read }) => isAppendOnly(read)));
}

import { type DataFile, partitionIdOf } from '../format/data-file.js';
import type { LakeSchema } from '../format/schema.js';
import type { Snapshot } from '../format/snapshot.js';
import type { Branch } from '../meta/branch.js';
import { commit, latestState, retrying } from '../meta/commit.js';
import type { State } from '../meta/state.js';
import type { CommitOptions, CompactRequest } from '../requests.js';
import { type Order, orderColumns } from './order.js';
import { conformingJobs, fullJob, type Job, minorJob, partitionMatcher, wholeJob } from './policy.js';
import { rewrite } from './rewrite.js';

export async function compact(at: Branch, request: CompactRequest): Promise<Snapshot | undefined> {
  const { partitions = [[]], strategy = 'full', order } = request;
  const result = await retrying(at, async () => {
    const state = await latestState(at, request);
    const schema = await at.latestSchema();
    if (!schema) return null;
    if (order) orderColumns(schema, order);
    const isChosen = partitionMatcher(schema, partitions);
    const jobs = conformingJobs(state, schema, (file) => strategy === 'full' && isChosen(file));
    const taken = new Set(jobs.flatMap(({ files }) => files));
    for (const files of state.places.values()) {
      const first = files[0] as DataFile;
      if (taken.has(first) || !isChosen(first) || first.buckets !== schema.buckets) continue;
      const job = order ? wholeJob(schema, files) : (strategy === 'full' ? fullJob : minorJob)(state, schema, files);
      if (job) jobs.push(job);
    }
    return jobs.length > 0 ? runJobs(state, schema, jobs, request, order) : null;
  });
  return result ?? undefined;
}

/** Rewrites what other engines would misread under a new schema. */
export async function conform(at: Branch, schema: LakeSchema): Promise<void> {
  await retrying(at, async () => {
    const state = await latestState(at, {});
    const jobs = conformingJobs(state, schema, () => false);
    return jobs.length > 0 ? runJobs(state, schema, jobs, {}) : null;
  });
}

/** Undefined after a conflict. */
export async function runJobs(
  state: State,
  schema: LakeSchema,
  jobs: readonly Job[],
  options: CommitOptions,
  order?: Order,
): Promise<Snapshot | undefined> {
  const removed = jobs.flatMap(({ files }) => files);
  const added = await rewrite(state, schema, jobs, order);
  const [names, places] = [new Set(removed.map(({ name }) => name)), new Set(removed.map(({ placeId }) => placeId))];
  const rescaled = new Set(removed.filter(({ buckets }) => buckets !== schema.buckets).map(partitionIdOf));
  const isConforming = state.schema?.keyShape !== schema.keyShape || state.schema.hasVectors !== schema.hasVectors;
  const dependsOn = (file: DataFile): boolean =>
    isConforming ||
    rescaled.has(partitionIdOf(file)) ||
    (schema.key.length > 0 ? places.has(file.placeId) : names.has(file.name));
  return commit(state, schema, { kind: 'COMPACT', added, removed, dependsOn }, options);
}

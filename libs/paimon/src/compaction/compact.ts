import { type DataFile, partitionIdOf } from '../format/data-file.js';
import type { Snapshot } from '../format/snapshot.js';
import type { Branch } from '../meta/branch.js';
import { commit, latestState, retrying } from '../meta/commit.js';
import type { State } from '../meta/state.js';
import type { CommitOptions, CompactRequest } from '../requests.js';
import type { LakeSchema } from '../schema/schema.js';
import { type Order, orderColumns } from './order.js';
import { type CompactionUnit, conformingUnits, fullUnit, minorUnit, partitionMatcher, wholeUnit } from './policy.js';
import { rewrite } from './rewrite.js';

export async function compact(at: Branch, request: CompactRequest): Promise<Snapshot | undefined> {
  const { partitions = [[]], strategy = 'full', order } = request;
  const result = await retrying(at, async () => {
    const state = await latestState(at, request);
    const schema = await at.latestSchema();
    if (!schema) return null;
    if (order) orderColumns(schema, order);
    const isChosen = partitionMatcher(schema, partitions);
    const units = conformingUnits(state, schema, (file) => strategy === 'full' && isChosen(file));
    const taken = new Set(units.flatMap(({ files }) => files));
    for (const files of state.filesByBucket.values()) {
      const first = files[0] as DataFile;
      if (taken.has(first) || !isChosen(first) || first.buckets !== schema.buckets) continue;
      const unit = order
        ? wholeUnit(schema, files)
        : (strategy === 'full' ? fullUnit : minorUnit)(state, schema, files);
      if (unit) units.push(unit);
    }
    return units.length > 0 ? compactUnits(state, schema, units, request, order) : null;
  });
  return result ?? undefined;
}

/** Rewrites what other engines would misread under a new schema. */
export async function conform(at: Branch, schema: LakeSchema): Promise<void> {
  await retrying(at, async () => {
    const state = await latestState(at, {});
    const units = conformingUnits(state, schema, () => false);
    return units.length > 0 ? compactUnits(state, schema, units, {}) : null;
  });
}

/** Undefined after a conflict. */
export async function compactUnits(
  state: State,
  schema: LakeSchema,
  units: readonly CompactionUnit[],
  options: CommitOptions,
  order?: Order,
): Promise<Snapshot | undefined> {
  const removed = units.flatMap(({ files }) => files);
  const added = await rewrite(state, schema, units, order);
  const [names, buckets] = [new Set(removed.map(({ name }) => name)), new Set(removed.map(({ bucketId }) => bucketId))];
  const rescaled = new Set(removed.filter(({ buckets }) => buckets !== schema.buckets).map(partitionIdOf));
  const isConforming = state.schema?.keyShape !== schema.keyShape || state.schema.hasVectors !== schema.hasVectors;
  const dependsOn = (file: DataFile): boolean =>
    isConforming ||
    rescaled.has(partitionIdOf(file)) ||
    (schema.key.length > 0 ? buckets.has(file.bucketId) : names.has(file.name));
  return commit(state, schema, { kind: 'COMPACT', added, removed, dependsOn }, options);
}

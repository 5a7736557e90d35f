import { compareValues } from '@millrace/model';
import { groupBy, sumOf } from '../collections.js';
import { type DataFile, partitionIdOf, partitionIn } from '../format/data-file.js';
import type { State } from '../meta/state.js';
import { columnOf } from '../read/filter.js';
import type { PartitionSpec } from '../requests.js';
import { isReadableAs, type LakeSchema, topLevel } from '../schema/schema.js';

/** Files to write again as one run in each bucket. */
export interface CompactionUnit {
  readonly files: readonly DataFile[];
  readonly level: number;
  /** Older runs of the bucket stay, so tombstones must too. */
  readonly isPartial: boolean;
}

/** A minor compaction leaves a key table's bucket alone below this many runs, and an append table's below this many small files. */
const runsMin = 5;
const maskedShareMax = 0.3;
/** A file of an append table is small below this share of the size at which files are cut, which is before compression. */
const smallShare = 1 / 16;

export function partitionMatcher(schema: LakeSchema, specs: readonly PartitionSpec[]): (file: DataFile) => boolean {
  const wanted = specs.map((spec) =>
    spec.map(([id, value]) => ({ value, index: schema.partitionKey.indexOf(columnOf(schema.partitionKey, id)) })),
  );
  return (file) => {
    const values = partitionIn(schema, file);
    return wanted.some((spec) => spec.every(({ index, value }) => compareValues(values[index] ?? null, value) === 0));
  };
}

export function wholeUnit(schema: LakeSchema, files: readonly DataFile[]): CompactionUnit {
  return { files, level: schema.key.length > 0 ? topLevel : 0, isPartial: false };
}

/**
 * What must be rewritten before a snapshot can have `schema`: files that other engines cannot read in it, buckets that
 * were merged in the other way, and those of the `touched` partitions that have another bucket count.
 */
export function conformingUnits(
  state: State,
  schema: LakeSchema,
  touched: (file: DataFile) => boolean,
): CompactionUnit[] {
  const isSwitching = state.schema?.hasVectors !== schema.hasVectors;
  const owns = new Map(state.files.map((file) => [file.schema.id, file.schema]));
  const unreadable = new Set([...owns.values()].filter((own) => !isReadableAs(own, schema)).map(({ id }) => id));
  const isStale = (file: DataFile): boolean =>
    unreadable.has(file.schema.id) || (file.buckets !== schema.buckets && touched(file));
  return [...groupBy(state.files, partitionIdOf).values()].flatMap((files) => {
    if (files.some(isStale)) return [wholeUnit(schema, files)];
    if (!isSwitching) return [];
    return [...groupBy(files, ({ bucket }) => bucket).values()]
      .filter((members) => !state.isSettled(members))
      .map((members) => wholeUnit(schema, members));
  });
}

/** A new run of a key table goes one level below the others. Level 0 is not for us: batch readers skip it. */
export function freeLevel(files: readonly DataFile[]): number {
  return files.reduce((lowest, { level }) => Math.min(lowest, level), topLevel + 1) - 1;
}

/** How many of the newest runs to merge: at least two, and then each that is no more than twice what came before. */
function newestOfLikeSize(sizes: readonly number[]): number {
  let [count, merged] = [0, 0];
  for (const size of sizes) {
    if (count >= 2 && size > 2 * merged) break;
    [count, merged] = [count + 1, merged + size];
  }
  return count;
}

/** Merges the newest runs of a key table's bucket, which frees a level. */
export function mergeNewest(schema: LakeSchema, files: readonly DataFile[]): CompactionUnit {
  const runs = [...groupBy(files, ({ level }) => level)].sort(([a], [b]) => a - b);
  const count = newestOfLikeSize(runs.map(([, members]) => sumOf(members, ({ rows }) => rows)));
  const [older] = runs[count] ?? [];
  if (older === undefined) return wholeUnit(schema, files);
  return { files: files.filter(({ level }) => level < older), level: older - 1, isPartial: true };
}

export function minorUnit(state: State, schema: LakeSchema, files: readonly DataFile[]): CompactionUnit | undefined {
  if (schema.key.length > 0) {
    const masked = sumOf(files, (file) => state.maskedRows(file));
    if (masked > maskedShareMax * sumOf(files, ({ rows }) => rows)) return wholeUnit(schema, files);
    return new Set(files.map(({ level }) => level)).size >= runsMin ? mergeNewest(schema, files) : undefined;
  }
  // Only neighbours are merged, which keeps the order of the rows.
  const newestFirst = files.toSorted((a, b) => b.entry._FILE._MIN_SEQUENCE_NUMBER - a.entry._FILE._MIN_SEQUENCE_NUMBER);
  const large = newestFirst.findIndex((file) => !isSmall(state, file));
  const small = large < 0 ? newestFirst : newestFirst.slice(0, large);
  return small.length < runsMin
    ? undefined
    : wholeUnit(schema, small.slice(0, newestOfLikeSize(small.map(({ rows }) => rows))));
}

export function fullUnit(state: State, schema: LakeSchema, files: readonly DataFile[]): CompactionUnit | undefined {
  const isDone =
    schema.key.length > 0
      ? state.isSettled(files)
      : files.filter((file) => isSmall(state, file)).length === 0 || files.length === 1;
  return isDone ? undefined : wholeUnit(schema, files);
}

function isSmall({ at }: State, { bytes }: DataFile): boolean {
  return bytes < at.workspace.options.fileBytes * smallShare;
}

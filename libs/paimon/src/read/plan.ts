import type { DataFile } from '../format/data-file.js';
import type { Branch } from '../meta/branch.js';
import { State } from '../meta/state.js';
import type { ScanRequest } from '../requests.js';
import type { FileListing, ScanPlan } from '../results.js';
import { bucketsFor, checkFilter, mayMatch } from './filter.js';

export interface PlannedScan {
  readonly state: State;
  readonly files: readonly DataFile[];
  readonly summary: ScanPlan;
}

export async function planScan(at: Branch, { snapshot, columns, filter, buckets }: ScanRequest): Promise<PlannedScan> {
  if (filter) checkFilter(filter, columns);
  const state = await State.load(at, snapshot);
  const wanted = buckets && new Set(buckets);
  const allowed = new Map<number, Set<number> | undefined>();
  const files = [...state.places.values()].flatMap((members) => {
    const { bucket, buckets: count, schema } = members[0] as DataFile;
    if (wanted?.has(bucket) === false) return [];
    if (!filter) return members;
    if (!allowed.has(count)) allowed.set(count, bucketsFor(filter, columns, schema, count));
    if (allowed.get(count)?.has(bucket) === false) return [];
    // A file that fails on another column may still supersede rows that pass.
    const isKeyOnly = state.needsMerge(members);
    return members.filter((file) => mayMatch(filter, columns, file, isKeyOnly));
  });
  return {
    state,
    files,
    summary: { files: files.map((file) => listingOf(state, file)), filesTotal: state.files.length },
  };
}

function listingOf(state: State, file: DataFile): FileListing {
  const { partition, bucket, buckets, level, rows, bytes } = file;
  const [path, createdMs] = [`${state.at.location}/${file.path}`, file.entry._FILE._CREATION_TIME];
  return {
    partition,
    bucket,
    buckets,
    path,
    schemaId: file.schema.id,
    level,
    rows,
    maskedRows: state.maskedRows(file),
    bytes,
    createdMs,
  };
}

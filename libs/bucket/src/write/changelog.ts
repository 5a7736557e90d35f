import { ChangeKind } from '@millrace/model';
import type { HeldRow } from './held-rows.js';
import type { PendingChange } from './open-commit.js';

/** The changes of one segment, before they are encoded. */
export interface ChangeRun {
  readonly partition: number;
  readonly kinds: ChangeKind[];
  readonly rows: HeldRow[];
  weight: number;
}

/** A segment closes once it weighs this much, which bounds what a reader must fetch and decode at once. */
const segmentWeightMax = 512 * 1024;

/**
 * Orders a commit's changes as the changelog shows them: partition by partition, in the order of their writes.
 * The `wal` image leaves out each -U.
 */
export function changeRunsOf(changes: readonly PendingChange[], image: 'full' | 'wal'): ChangeRun[] {
  const byPartition = new Map<number, ChangeRun[]>();
  let run: ChangeRun | undefined;
  for (const { partition, before, after, weightBefore, weight } of changes) {
    if (!before && !after) continue;
    if (run?.partition !== partition || run.weight >= segmentWeightMax) run = openRun(byPartition, partition);
    if (before && (!after || image === 'full')) {
      run.kinds.push(after ? ChangeKind.updateBefore : ChangeKind.delete);
      run.rows.push(before);
      run.weight += weightBefore;
    }
    if (after) {
      run.kinds.push(before ? ChangeKind.updateAfter : ChangeKind.insert);
      run.rows.push(after);
      run.weight += weight;
    }
  }
  return [...byPartition.values()].flat();
}

function openRun(byPartition: Map<number, ChangeRun[]>, partition: number): ChangeRun {
  const runs = byPartition.get(partition) ?? [];
  byPartition.set(partition, runs);
  const last = runs.at(-1);
  if (last && last.weight < segmentWeightMax) return last;
  const run: ChangeRun = { partition, kinds: [], rows: [], weight: 0 };
  runs.push(run);
  return run;
}

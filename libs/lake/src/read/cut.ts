import { hasCode, MillraceError, qualifiedName, type TableDescriptor } from '@millrace/model';
import type { PaimonTable } from '@millrace/paimon';
import type { Tip } from '../checkpoint/checkpoint.js';
import { readableTip } from '../checkpoint/readable-tip.js';
import { type Tail, tailAfter } from '../checkpoint/tail.js';
import { reloaded } from '../descriptors.js';
import { checkLake, type LakeAccess } from '../gaps/check.js';
import { gapIn, isMoving } from '../gaps/gap.js';

/** A table at one moment: a snapshot, and the changes that it lacks. */
export interface Cut extends Tip, Tail {
  readonly paimon: PaimonTable;
}

/** Each further try means that the table was replaced, rescaled or trimmed during the last. */
const triesMax = 20;

/**
 * Gives `use` a cut of the table as it is now, and another if that one is overtaken while it is used: tiering may let
 * the log go, or a rollback remove the snapshot. `use` says so itself by giving undefined.
 */
export async function withCut<T>(
  access: LakeAccess,
  planned: TableDescriptor,
  buckets: readonly number[] | undefined,
  use: (cut: Cut) => Promise<T | undefined>,
): Promise<T> {
  const { link, warehouse, cluster } = access;
  let gapAfter: string | undefined;
  for (let [table, tries] = [planned, 1]; ; [table, tries] = [await reloaded(link, planned), tries + 1]) {
    try {
      if (isMoving(table)) await checkLake(access, table);
      const { paimon, tip } = await readableTip(warehouse, table);
      const tail = await tailAfter(link, table, tip.checkpoint, table.id === planned.id ? buckets : undefined);
      // Either a round has moved the marks since the snapshot was read, or the lake has a gap.
      const isBehind = tail && gapIn(table, tip.checkpoint, tail.holds, cluster) !== undefined;
      const isInherited = tail && tip.checkpoint && tip.checkpoint.cluster !== cluster;
      if (isBehind || isInherited) await checkLake(access, table, tail.holds);
      // A gap in the log is real only if no newer snapshot closes it.
      const isDoubtful = isBehind || (tail?.hasGap && tip.snapshot && tip.snapshot.uuid !== gapAfter);
      gapAfter = tip.snapshot?.uuid;
      const result = tail && !isDoubtful ? await use({ paimon, ...tip, ...tail }) : undefined;
      if (result !== undefined) return result;
    } catch (error) {
      if (tries === triesMax || !hasCode(error, 'OFFSET_OUT_OF_RANGE', 'VERSION_NOT_FOUND')) throw error;
    }
    if (tries === triesMax)
      throw new MillraceError('UNAVAILABLE', `${qualifiedName(table)} kept changing while it was read`);
  }
}

// A restored table starts on snapshots that another cluster wrote. That cluster may have gone on after the backup, and
// its offsets then stand for changes that this one never had.

import type { ForkPoint, TableDescriptor } from '@millrace/model';
import type { PaimonTable, Snapshot } from '@millrace/paimon';
import type { Checkpoint } from '../checkpoint/checkpoint.js';
import { droppedCount, generationChain } from '../descriptors.js';

/** The first round of tiering writes a checkpoint of the table's own, so only restores without one between need them. */
const forkPointsMax = 16;

/** The table as a restore puts it back. */
export function restoredAt(table: TableDescriptor, at: Pick<ForkPoint, 'cluster' | 'time' | 'heads'>): TableDescriptor {
  const fork = { ...at, nextPartitionId: table.nextPartitionId, dropped: droppedCount(table) };
  return { ...table, forkPoints: [...(table.forkPoints ?? []), fork].slice(-forkPointsMax) };
}

/** Why a checkpoint that another cluster wrote is no part of the table's past; undefined if it is. */
export function strayIn(table: TableDescriptor, checkpoint: Checkpoint): string | undefined {
  // Such a table was restored by a release that kept neither.
  if (!table.forkPoints && checkpoint.epoch === undefined) return undefined;
  const fork = forkOf(table.forkPoints, checkpoint);
  if (!fork) return 'another cluster has written to it';
  const [, heads] = fork.heads.find(([generation]) => generation === checkpoint.generation) ?? [];
  const isNewer =
    (!heads && generationChain(table).includes(checkpoint.generation)) ||
    checkpoint.offsets.some((offset, bucket) => offset > (heads?.[bucket] ?? offset)) ||
    checkpoint.nextPartitionId > fork.nextPartitionId ||
    checkpoint.dropped > fork.dropped;
  return isNewer ? newer : undefined;
}

/**
 * A backup of version 1 names no cluster, and the checkpoints of its time have no epoch, so they do not show when rows
 * were replaced. The snapshots give some of that away.
 */
export async function strayInHistory(
  paimon: PaimonTable,
  table: TableDescriptor,
  checkpoint: Checkpoint,
): Promise<string | undefined> {
  const fork = forkOf(table.forkPoints, checkpoint);
  if (!fork || !isVague(fork, checkpoint)) return undefined;
  const snapshots = await paimon.snapshots();
  const replacements = snapshots.filter(endsReplacement);
  if (replacements.some(({ timeMillis }) => timeMillis > fork.time)) return newer;
  const isMissed = isEverReplaced(table) && snapshots[0]?.id === 1 && replacements.length === 0;
  return isMissed ? 'it is a copy from before the rows were last replaced' : undefined;
}

/** Whether rows may have been replaced without the lake's checkpoint showing it, so that only the buckets can tell. */
export function isDoubtful(table: TableDescriptor, checkpoint: Checkpoint): boolean {
  const fork = forkOf(table.forkPoints, checkpoint);
  return !fork || (isVague(fork, checkpoint) && isEverReplaced(table));
}

const newer = 'it is newer than the backup that the table was restored from';

function forkOf(forkPoints: TableDescriptor['forkPoints'], checkpoint: Checkpoint): ForkPoint | undefined {
  return (
    forkPoints?.findLast(({ cluster }) => cluster === checkpoint.cluster) ??
    forkPoints?.findLast(({ cluster }) => !cluster)
  );
}

function isVague({ cluster }: ForkPoint, { epoch }: Checkpoint): boolean {
  return cluster === undefined && epoch === undefined;
}

/** An overwrite, a rollback and a fast-forward each end with a commit of no rows. */
function endsReplacement({ commitKind, deltaRecordCount }: Snapshot): boolean {
  return commitKind === 'OVERWRITE' || (commitKind === 'APPEND' && deltaRecordCount === 0);
}

function isEverReplaced({ lake }: TableDescriptor): boolean {
  return lake !== undefined && lake.epoch > 0 && !lake.seal;
}

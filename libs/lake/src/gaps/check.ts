import type { Link } from '@millrace/access';
import { mapBuckets } from '@millrace/access';
import {
  branchTableName,
  hasCode,
  ignoring,
  MillraceError,
  qualifiedName,
  type TableDescriptor,
} from '@millrace/model';
import type { PaimonTable, Snapshot, Warehouse } from '@millrace/paimon';
import { generationRefs } from '../buckets.js';
import { tipOf } from '../checkpoint/checkpoint.js';
import { readableTip } from '../checkpoint/readable-tip.js';
import { reloaded, settledLock } from '../descriptors.js';
import { paimonOf } from '../directory/paths.js';
import { gapIn, type Hold, isMoving } from './gap.js';
import { strayInHistory } from './restored.js';

/** One node's way to the cluster and to what it has been given as the lake. */
export interface LakeAccess {
  readonly link: Link;
  readonly warehouse: Warehouse;
  /** The cluster's identity. */
  readonly cluster: string;
}

/** Each further try means that the catalog changed during the last. */
const triesMax = 5;

export function gapError(warehouse: Warehouse, table: TableDescriptor, gap: string): MillraceError {
  const name = qualifiedName(table);
  const remedy = `give every node the right --lake, or if that is lost for good, CALL sys.accept_lake_loss('${name}')`;
  const { location } = paimonOf(warehouse, table);
  return new MillraceError(
    'DATA_DAMAGED',
    `the lake at ${location} does not hold what ${name} has tiered: ${gap}; ${remedy}`,
  );
}

/** Throws DATA_DAMAGED unless the lake has every commit of the table. Without `known` holds, it asks the buckets. */
export async function checkLake(access: LakeAccess, planned: TableDescriptor, known?: readonly Hold[]): Promise<void> {
  const holds = known ?? (await holdsOf(access.link, planned));
  for (let [table, tries] = [planned, 1]; ; tries++) {
    const gap = await gapOf(access, table, holds);
    if (gap === undefined) return;
    const latest = await reloaded(access.link, table);
    if (latest.revision === table.revision || tries === triesMax) throw gapError(access.warehouse, table, gap);
    table = latest;
  }
}

/** As `checkLake`, and also unless every file of the snapshot that is read is there. It lists the table's directory. */
export async function checkLakeFiles(access: LakeAccess, table: TableDescriptor): Promise<void> {
  await checkLake(access, table);
  const { paimon, tip } = await readableTip(access.warehouse, table);
  const loss = await lossIn(paimon, tip.snapshot);
  if (loss !== undefined) throw gapError(access.warehouse, table, loss);
}

/** Throws DATA_DAMAGED unless an earlier snapshot has all its files. A table that took it on could not finish doing so. */
export async function checkSnapshotFiles(paimon: PaimonTable, snapshot: Snapshot): Promise<void> {
  const loss = await lossIn(paimon, snapshot);
  if (loss !== undefined)
    throw new MillraceError('DATA_DAMAGED', `snapshot ${snapshot.id} at ${paimon.location} cannot be read: ${loss}`);
}

/** The DATA_DAMAGED with which a check fails, if it does. Any other failure is thrown. */
export async function damageFoundBy(check: Promise<unknown>): Promise<MillraceError | undefined> {
  try {
    await check;
    return undefined;
  } catch (error) {
    if (hasCode(error, 'DATA_DAMAGED')) return error as MillraceError;
    throw error;
  }
}

async function lossIn(paimon: PaimonTable, snapshot: Snapshot | undefined): Promise<string | undefined> {
  const [first, ...others] = await paimon.lostFiles(snapshot);
  return (
    first && `the file ${first} is missing or cut short${others.length > 0 ? `, as are ${others.length} more` : ''}`
  );
}

async function holdsOf(link: Link, table: TableDescriptor): Promise<Hold[]> {
  const holds: Hold[] = [];
  for (const ref of generationRefs(link, table)) {
    const generation = ref.table.id;
    await mapBuckets(ref.buckets, async (bucket) => {
      const { tiered, start } = await ref.ask(bucket, 'offsets', { revision: table.revision });
      if (tiered !== undefined) holds.push({ generation, bucket, offset: tiered, start });
    });
  }
  return holds;
}

/** As `gapIn`, for the latest snapshot that the lake has now. */
export async function gapAtTip(
  paimon: PaimonTable,
  table: TableDescriptor,
  holds: readonly Hold[],
  cluster?: string,
): Promise<string | undefined> {
  if (isMoving(table)) return undefined;
  const { checkpoint } = await tipOf(paimon, table);
  const gap = gapIn(table, checkpoint, holds, cluster);
  return gap ?? (checkpoint && checkpoint.cluster !== cluster ? strayInHistory(paimon, table, checkpoint) : undefined);
}

async function gapOf(access: LakeAccess, table: TableDescriptor, holds: readonly Hold[]): Promise<string | undefined> {
  const paimon = paimonOf(access.warehouse, table);
  if (!isMoving(table)) return gapAtTip(paimon, table, holds, access.cluster);
  const target = settledLock(table)?.target;
  if (!target) return (await paimon.schema()) ? undefined : 'it does not have the branch';
  if ('branch' in target) {
    await checkLake(access, await access.link.directory.load(branchTableName(table, target.branch)));
    return undefined;
  }
  const snapshot = await paimon.snapshot(target).catch(ignoring('VERSION_NOT_FOUND'));
  const isFound = snapshot && snapshot.uuid === (target.uuid ?? snapshot.uuid);
  return isFound ? undefined : 'it lacks the snapshot to which the table is being rolled back';
}

import type { LakeStep } from '@millrace/bus';
import {
  branchOf,
  isKeyTable,
  isLogStale,
  isRescaling,
  type LakeState,
  limits,
  lineageOf,
  MillraceError,
  partitionIdentity,
  qualifiedName,
  stagedAt,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';
import { checkNewPartition, lakeSettings, partitionName, partitionPlan, withoutRetention } from '@millrace/schema';
import { newDescriptor, withPartitions } from './table-rules.js';

/** Whether the table asks for tiering and has not got it, or the other way round. */
export function isTieringDue(table: TableDescriptor, hasLake: boolean): boolean {
  const isHidden = stagedAt(table) !== undefined || table.owner !== undefined;
  const isWanted = branchOf(table) !== undefined || (!isHidden && lakeSettings(table).isEnabled);
  return table.lake ? !isWanted : isWanted && hasLake;
}

/** Starts or stops tiering as the options say. The same object if nothing changes. */
export function withTiering(table: TableDescriptor, hasLake: boolean): TableDescriptor {
  if (!isTieringDue(table, hasLake)) return table;
  const { lake, archived = [], ...rest } = table;
  const next = { ...rest, archived, revision: table.revision + 1 };
  const isStarting = isKeyTable(table) && table.partitions.length > 0;
  if (!lake) return { ...next, lake: { epoch: 0, handovers: [], ...(isStarting && { isStarting }) } };
  if (lake.handovers.length === 0 && !isRescaling(table)) return next;
  throw new MillraceError('IN_USE', `the lake has yet to follow the new bucket count of ${qualifiedName(table)}`);
}

/** Refuses an ALTER TABLE that the lake could not follow. */
export function checkAlterable(table: TableDescriptor, altered: TableDescriptor): void {
  checkUnlocked(table);
  if (table.lake && isTieringDue(altered, true) && isLogStale(table)) {
    const remedy = 'first overwrite it whole with its own rows, in the static mode';
    const why = 'its rows were replaced in the lake alone, and its log does not have the new ones';
    throw new MillraceError('UNSUPPORTED', `tiering of ${table.name} cannot be turned off: ${why}; ${remedy}`);
  }
  if (table.lake || !table.archived || isKeyTable(table) || !isRescaling(altered)) return;
  const why = 'its rows would reach the lake twice';
  throw new MillraceError(
    'UNSUPPORTED',
    `turn tiering of ${table.name} on again before its bucket count changes: ${why}`,
  );
}

export function checkUnlocked(table: TableDescriptor): void {
  if (table.lake?.seal) throw new MillraceError('IN_USE', `the rows of ${qualifiedName(table)} are being replaced`);
}

/** The table with the partitions that the clock calls for. Those that the lake keeps are archived, not dropped. */
export function rolled(table: TableDescriptor, now: number): TableDescriptor {
  const { create, drop, archive } = partitionPlan(table, now);
  return withArchived(withPartitions(table, create, drop), archive);
}

function withArchived(table: TableDescriptor, ids: readonly number[]): TableDescriptor {
  const leaving = new Set(ids);
  const moved = table.partitions.filter(({ id }) => leaving.has(id));
  if (moved.length === 0) return table;
  const archived = [...(table.archived ?? []), ...moved];
  return { ...withPartitions(table, [], ids), archived };
}

/** Refuses to bring back a partition that the lake alone holds: its buckets would lack the rows. */
export function checkNotArchived(table: TableDescriptor, partitions: readonly (readonly string[])[]): void {
  const archived = new Set(table.archived?.map(({ values }) => partitionIdentity(values)));
  const found = partitions.find((values) => archived.has(partitionIdentity(values)));
  if (!found) return;
  const remedy = 'replace it with INSERT OVERWRITE, or drop it';
  throw new MillraceError(
    'INVALID_PARTITION',
    `partition ${partitionName(table, found)} is only in the lake; ${remedy}`,
  );
}

/** The same object if the step has been taken already. */
export function afterLakeStep(table: TableDescriptor, step: LakeStep, now: number): TableDescriptor {
  const { lake, lakeRecord, archived = [] } = table;
  if (step.kind === 'drop-archived')
    return withPartitions(
      table,
      [],
      archived.map(({ id }) => id),
    );
  if (!lake) throw new MillraceError('UNSUPPORTED', `tiering of ${qualifiedName(table)} has been turned off`);
  const changed = (state: Partial<LakeState>): TableDescriptor => ({
    ...table,
    revision: table.revision + 1,
    lake: { ...lake, ...state },
  });
  const epoch = table.revision + 1;
  const own = 'id' in step && lake.seal?.id === step.id ? lake.seal : undefined;
  switch (step.kind) {
    case 'seal':
      if (own) return table;
      checkUnlocked(table);
      if (isRescaling(table)) throw new MillraceError('IN_USE', `${qualifiedName(table)} is changing its bucket count`);
      return changed({ seal: { id: step.id, partitions: step.partitions, isSettled: false } });
    case 'settle': {
      const { target, base, rewind } = step;
      if (own)
        return own.isSettled ? table : changed({ epoch, seal: { ...own, isSettled: true, target, base, rewind } });
      throw new MillraceError('UNAVAILABLE', `another node has taken over the tiering of ${qualifiedName(table)}`);
    }
    case 'unseal':
      return own && (step.wasSettled || !own.isSettled) ? changed({ epoch, seal: undefined }) : table;
    case 'pass':
      return changed({ handovers: lake.handovers.filter(({ from }) => !step.generations.includes(from)) });
    case 'started':
      return lake.isStarting ? changed({ isStarting: undefined }) : table;
    case 'record':
      // A lower epoch comes from a tiering actor that has been deposed.
      return step.record.epoch < (lakeRecord?.epoch ?? 0) ? table : { ...changed({}), lakeRecord: step.record };
    case 'gap':
      return step.gap === lake.gap ? table : changed({ gap: step.gap });
    case 'branching':
      return step.branch === lake.branching ? table : changed({ branching: step.branch });
    case 'adopt':
      return adopted(table, step, now);
  }
}

/** Lists partitions that the lake has or is about to get. One that is past retention goes straight to the archive. */
function adopted(
  table: TableDescriptor,
  { partitions, lenient }: LakeStep & { kind: 'adopt' },
  now: number,
): TableDescriptor {
  const known = new Set(
    [...table.partitions, ...(table.archived ?? [])].map(({ values }) => partitionIdentity(values)),
  );
  const missing = partitions.filter((values) => !known.has(partitionIdentity(values)));
  if (!lenient) for (const values of missing) checkNewPartition(withoutRetention(table), values, now);
  let next = table;
  for (let from = 0; from < missing.length; ) {
    const room = Math.max(1, limits.partitionsMax - next.partitions.length);
    next = rolled(withPartitions(next, missing.slice(from, from + room), []), now);
    from += room;
  }
  return next;
}

/** An empty table with the columns and the merge engine of `table`. A branch starts locked, for the lake to fill it. */
export function forked(table: TableDescriptor, name: TableName, id: string): TableDescriptor {
  const { schemas, computed, watermark, primaryKey, partitionKey, comment } = table;
  const options = table.options.filter(([option]) => option !== 'scan.fallback-branch');
  const shared = { schemas, computed, watermark, primaryKey, partitionKey, comment, options };
  const root = table.root ?? lineageOf(table);
  if (branchOf(name) !== undefined) {
    const lake = { epoch: 1, handovers: [], seal: { id, isSettled: true } };
    return { ...newDescriptor(name, id, { ...shared, settings: table.settings }), root, archived: [], lake };
  }
  const { autoPartition: _auto, partitionExpiry: _expiry, publishChanges: _publish, ...kept } = table.settings;
  return { ...newDescriptor(name, id, { ...shared, settings: { ...kept, logTtlMs: 0, rowTtlMs: 0 } }), root };
}

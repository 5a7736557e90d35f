import { randomUUID } from 'node:crypto';
import { ask, type Link } from '@millrace/access';
import { type Address, addressOf, type LakeStatus } from '@millrace/bus';
import { type ColumnId, rootName, type TableDescriptor, type TableName } from '@millrace/model';
import type { Travel } from '@millrace/schema';
import type { Hold } from './gaps/gap.js';

/** A value, or null for any, for each partition column. */
export type PartitionPattern = readonly (string | null)[];

/** What a table's tiering actor does, one at a time. */
export type LakeCommand =
  /** Brings every write so far into the lake. */
  | { readonly kind: 'tier' }
  /** Puts the rows of the staging table `stage` in the place of those that match, or with `dynamic` of the partitions that it has. */
  | { readonly kind: 'overwrite'; readonly stage: TableName; readonly partitions: PartitionPattern | 'dynamic' }
  | {
      readonly kind: 'create-tag';
      readonly tag: string;
      readonly snapshotId?: number | undefined;
      readonly retainMs?: number | undefined;
      readonly replace: boolean;
    }
  /** Tags every write so far for a job's backfill, and gives the offsets that the tag has reached. */
  | { readonly kind: 'pin'; readonly tag: string }
  /** Deletes the tags that start with `prefix` and are older than a time, except those that start with one of `kept`. */
  | { readonly kind: 'unpin'; readonly prefix: string; readonly kept: readonly string[]; readonly olderThanMs: number }
  /** Gives the bytes of the files, their count, and the bytes of the largest partition. */
  | { readonly kind: 'measure' }
  | { readonly kind: 'delete-tag'; readonly tag: string }
  | { readonly kind: 'rename-tag'; readonly tag: string; readonly to: string }
  | { readonly kind: 'rollback'; readonly to: Travel }
  | {
      readonly kind: 'create-branch';
      readonly branch: string;
      readonly tag?: string | undefined;
      readonly ifNotExists: boolean;
    }
  | { readonly kind: 'delete-branch' | 'fast-forward'; readonly branch: string }
  | {
      readonly kind: 'compact';
      readonly partitions?: readonly PartitionPattern[] | undefined;
      readonly strategy: 'full' | 'minor';
      readonly order?: { readonly strategy: 'order' | 'zorder'; readonly columns: readonly ColumnId[] } | undefined;
    }
  /** What is not given comes from the table's options. */
  | {
      readonly kind: 'expire';
      readonly retainMax?: number | undefined;
      readonly retainMin?: number | undefined;
      readonly olderThanMs?: number | undefined;
      readonly deletesMax?: number | undefined;
    }
  | { readonly kind: 'remove-orphans'; readonly olderThanMs?: number | undefined }
  /** Erases what other engines have committed, and gives the counts of their snapshots and schemas. */
  | { readonly kind: 'reclaim' }
  /** Makes the tag of the period that has just ended, if it is missing. */
  | { readonly kind: 'tag-period' }
  /** Throws DATA_DAMAGED unless the lake has all that has been tiered. It writes nothing. */
  | { readonly kind: 'check' }
  /** Takes a lake that lacks something as it is. Gives 1, or 0 if it lacked nothing. */
  | { readonly kind: 'accept-loss' }
  /** Removes the files of a table that has been dropped. Gives 1 if it did. */
  | { readonly kind: 'purge' };

export type CommandOf<Kind extends LakeCommand['kind']> = LakeCommand & { readonly kind: Kind };

/** Snapshot ids, counts or offsets, as the command has it. */
export type Figures = readonly number[];

export interface TieringProtocol {
  /** Starts a command, and waits a while for it: null means that it still runs. A repeat of `id` starts nothing. */
  run: {
    request: { readonly id: string; readonly table: TableName; readonly command: LakeCommand };
    reply: Figures | null;
  };
  /** Of the table or branch `name`; null until it has been measured. */
  status: { request: { readonly name: string }; reply: LakeStatus | null };
  /** How far a recent round of the table or branch `name` has got. */
  holds: { request: { readonly name: string }; reply: readonly Hold[] };
}

export const commandWaitMs = 2000;

/** One actor serves a table, its branches, and any later table of the same name, since they share a directory. */
export function tieringAddress(table: TableName): Address<TieringProtocol> {
  const { database, name } = rootName(table);
  return addressOf('tiering', database, name);
}

/** Resolves when the command is done. If the actor moves meanwhile, the command is run again. */
export async function runLakeCommand(
  link: Link,
  { database, name }: TableName,
  command: LakeCommand,
): Promise<Figures> {
  const request = { id: randomUUID(), table: { database, name }, command };
  for (;;) {
    const figures = await ask(link, tieringAddress(request.table), 'run', request, commandWaitMs);
    if (figures) return figures;
  }
}

/** Has the table's actor look at its lake, which a reader has found wanting. It may not look for an hour otherwise. */
export function requestLakeCheck(link: Link, table: TableDescriptor): void {
  if (table.lake && table.lake.gap === undefined) runLakeCommand(link, table, { kind: 'check' }).catch(() => undefined);
}

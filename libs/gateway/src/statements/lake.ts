import { randomBytes } from 'node:crypto';
import { changeCatalog } from '@millrace/cluster';
import {
  checkTierable,
  type LakeCommand,
  nodeToken,
  noLake,
  type PartitionPattern,
  purgeDropped,
  runLakeCommand,
} from '@millrace/lake';
import { lineageOf, MillraceError, qualifiedName, stagingTableName, type TableDescriptor } from '@millrace/model';
import { appendOnlyReader } from '@millrace/operators';
import { tellImports } from './row-loss.js';
import type { StatementContext } from './statement.js';
import { checkWritable } from './view-guards.js';

type Context = Pick<StatementContext, 'cluster' | 'notices' | 'signal'>;

/** Turns tiering on if it is off. */
export async function tiered({ cluster, notices }: Context, table: TableDescriptor): Promise<TableDescriptor> {
  if (!cluster.lake) throw noLake();
  if (table.lake) return table;
  const { database, name } = table;
  await checkTierable(cluster, table, table, lineageOf(table));
  const alterations = [{ kind: 'set-options', options: [['table.datalake.enabled', 'true']] }] as const;
  await changeCatalog(cluster.link, { kind: 'alter-table', table: { database, name }, alterations });
  notices.push(`${name} is tiered to the lake from now on`);
  return cluster.catalog.require(table);
}

export async function lakeCommand(
  context: Context,
  table: TableDescriptor,
  command: LakeCommand,
): Promise<readonly number[]> {
  const { cluster, signal } = context;
  if (command.kind === 'rollback' || command.kind === 'fast-forward') checkWritable(context, table);
  const replaces = ['overwrite', 'rollback', 'fast-forward'].includes(command.kind);
  const reader = replaces && appendOnlyReader(cluster, table);
  if (reader) {
    const why = `job ${qualifiedName(reader)} reads it as append-only, and could not take its old rows back`;
    throw new MillraceError(
      'IN_USE',
      `the rows of ${qualifiedName(table)} cannot be replaced: ${why}; stop that first`,
    );
  }
  const figures = await runLakeCommand({ ...cluster.link, signal }, await tiered(context, table), command);
  if (replaces || (command.kind === 'accept-loss' && figures[0] === 1)) await tellImports(context, table, 'replaced');
  return figures;
}

/** Replaces rows of a table by those that `fill` writes to an empty one like it, where they merge only with each other. */
export async function overwriteWith<T>(
  context: Context,
  target: TableDescriptor,
  partitions: PartitionPattern | 'dynamic',
  fill: (staging: TableDescriptor) => Promise<T>,
): Promise<T> {
  const { cluster } = context;
  if (!cluster.lake) throw noLake();
  const { database, name } = target;
  const staging = stagingTableName(target, Date.now(), randomBytes(4).toString('hex'), nodeToken(cluster.peers.self));
  await changeCatalog(cluster.link, { kind: 'fork-table', table: { database, name }, fork: staging });
  try {
    const result = await fill(cluster.catalog.require(staging));
    await lakeCommand(context, cluster.catalog.require(target), { kind: 'overwrite', stage: staging, partitions });
    return result;
  } finally {
    // What this leaves behind, the table's tiering actor removes.
    await changeCatalog(cluster.link, { kind: 'drop-table', table: staging, ifExists: true }).catch(() => undefined);
  }
}

/** Removes the lake files of tables that have just been dropped. What it leaves, a sweep of the lake removes. */
export async function purgeLake({ cluster, notices }: Context, tables: readonly TableDescriptor[]): Promise<void> {
  for (const table of tables.filter(({ archived, root }) => cluster.lake && archived && !root)) {
    await purgeDropped(cluster, table).catch((error: Error) => {
      notices.push(`the lake files of ${table.name} were not all removed: ${error.message}`);
    });
  }
}

import { randomUUID } from 'node:crypto';
import { ask, type Link } from '@millrace/access';
import { defineKind, type Handlers, type HostedKind } from '@millrace/actor';
import { type CatalogCommand, type CatalogProtocol, catalogAddress, type TableProtocol } from '@millrace/bus';
import { currentGeneration, hasCode, MillraceError, qualifiedName, type TableDescriptor } from '@millrace/model';
import type { ClusterContext } from '../context.js';
import { CommandRun } from './commands.js';
import { noteDroppedLake } from './dropped-lakes.js';
import { createLogs, deleteStorage } from './table-storage.js';
import { commit, finishTransaction } from './transaction.js';
import { userWriteRefusal } from './writers.js';

/** Replies that are kept for senders who did not get them. */
const rememberedRepliesMax = 1024;
/** A change may wait for a dead node's lease to run out. */
const changeExtraMs = 10_000;

/** Carries out all of the commands or none, and returns the notices for the user once every node sees the change. */
export async function changeCatalog(link: Link, ...commands: readonly CatalogCommand[]): Promise<readonly string[]> {
  const [id, command] = [randomUUID(), commands[0]];
  if (!command) return [];
  const { notices } = await (commands.length === 1
    ? ask(link, catalogAddress, 'change', { id, command }, changeExtraMs)
    : ask(link, catalogAddress, 'transact', { id, commands }, changeExtraMs));
  return notices;
}

/** What is left to do, and to say, once a change is stored. */
interface Outcome {
  readonly notices: readonly string[];
  readonly dropped: TableDescriptor[];
}

/** The one actor that changes the catalog, so that rules which span entries hold. One that is deposed can store nothing. */
export function catalogKind(cluster: ClusterContext): HostedKind {
  const { catalog, peers, bus } = cluster;
  /** The revision that every member is known to have reached. */
  let announced = 0;
  const announce = async (): Promise<void> => {
    const { revision } = catalog;
    if (revision === announced) return;
    await peers.askAll('catalog', revision);
    announced = revision;
  };
  const carryOut = async (id: string, commands: readonly CatalogCommand[]): Promise<Outcome> => {
    await catalog.sync();
    if (catalog.isBeingRestored) throw new MillraceError('IN_USE', 'a restore of this cluster is unfinished');
    // The last change may have been cut short before every node had seen its receipt, or its transaction whole.
    await announce();
    await finishTransaction(cluster);
    const receipt = catalog.receiptOf(id);
    if (receipt) return { notices: receipt.notices, dropped: [] };
    const [run, revision] = [new CommandRun(cluster), catalog.revision];
    for (const command of commands) run.run(command);
    const { writes, created, dropped, notices } = run;
    for (const table of created) await createLogs(bus, table);
    for (const table of dropped.filter(leavesLakeFiles))
      await noteDroppedLake(cluster.stores.control, table, Date.now());
    await commit(cluster, writes, revision, { id, notices });
    return { notices, dropped };
  };
  return defineKind<CatalogProtocol>({
    name: catalogAddress.kind,
    activate: async ({ logger }) => {
      const outcomes = new Map<string, Outcome>();
      const transact: Handlers<CatalogProtocol>['transact'] = async ({ id, commands }) => {
        const outcome = outcomes.get(id) ?? (await carryOut(id, commands).catch(asRetryable));
        outcomes.set(id, outcome);
        if (outcomes.size > rememberedRepliesMax) outcomes.delete(outcomes.keys().next().value as string);
        // Every node sees a transaction whole before its entry goes.
        await announce();
        await finishTransaction(cluster).catch((error: unknown) =>
          logger.warn('a transaction is left for the next change of the catalog to finish', { error }),
        );
        // A node from before transactions sees the change only now.
        await announce();
        for (const table of outcome.dropped.splice(0)) await deleteStorage(cluster, table);
        return { notices: outcome.notices };
      };
      return { handlers: { transact, change: ({ id, command }) => transact({ id, commands: [command] }) } };
    },
  });
}

/** A generation of buckets, a branch and a staging table share their directory with a table that may stay. */
function leavesLakeFiles(table: TableDescriptor): boolean {
  return table.archived !== undefined && table.root === undefined && currentGeneration(table).id === table.id;
}

function asRetryable(error: unknown): never {
  throw hasCode(error, 'VERSION_CONFLICT') ? new MillraceError('UNAVAILABLE', 'the catalog changed meanwhile') : error;
}

/** Answers a table's readers and writers, who may not use the catalog itself. */
export function tableKind({ catalog, link }: ClusterContext): HostedKind {
  return defineKind<TableProtocol>({
    name: 'table',
    concurrent: ['describe'],
    idleMs: 5000,
    activate: async ({ path: [database = '', name = ''] }) => {
      const describe = async (): Promise<TableDescriptor> => {
        const table = await catalog.load({ database, name });
        // A grant on a whole database covers its jobs' tables, whose buckets nobody can name without their ids.
        if (table.owner === undefined) return table;
        throw new MillraceError('TABLE_NOT_FOUND', `${qualifiedName(table)} belongs to a job`);
      };
      const partitions = async (request: TableProtocol['partitions']['request']): Promise<TableDescriptor> => {
        const partitions = request?.partitions;
        if (!Array.isArray(partitions) || !partitions.every(isTextList)) {
          throw new MillraceError('BAD_REQUEST', 'partitions must be lists of values');
        }
        const refusal = userWriteRefusal(catalog, { database, name });
        if (refusal) throw refusal;
        await changeCatalog(link, { kind: 'ensure-partitions', table: { database, name }, partitions });
        return describe();
      };
      return { handlers: { describe, partitions } };
    },
  });
}

function isTextList(values: unknown): boolean {
  return Array.isArray(values) && values.every((value) => typeof value === 'string');
}

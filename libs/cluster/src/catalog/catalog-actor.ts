import { randomUUID } from 'node:crypto';
import { ask, type Link } from '@millrace/access';
import { defineKind, type HostedKind } from '@millrace/actor';
import { type CatalogCommand, type CatalogProtocol, catalogAddress, type TableProtocol } from '@millrace/bus';
import { hasCode, MillraceError, qualifiedName, type TableDescriptor } from '@millrace/model';
import type { ClusterContext } from '../context.js';
import { CommandRun } from './commands.js';

/** Replies that are kept for senders who did not get them. */
const rememberedRepliesMax = 1024;
/** A change may wait for a dead node's lease to run out. */
const changeExtraMs = 10_000;

/** Changes the catalog, and returns the notices for the user once every node sees the change. */
export async function changeCatalog(link: Link, command: CatalogCommand): Promise<readonly string[]> {
  const { notices } = await ask(link, catalogAddress, 'change', { id: randomUUID(), command }, changeExtraMs);
  return notices;
}

/** The one actor that changes the catalog, so that rules which span entries hold. */
export function catalogKind(cluster: ClusterContext): HostedKind {
  return defineKind<CatalogProtocol>({
    name: catalogAddress.kind,
    activate: async () => {
      const runs = new Map<string, CommandRun>();
      const carryOut = async (id: string, command: CatalogCommand): Promise<CommandRun> => {
        const run = new CommandRun(cluster);
        await cluster.catalog.sync();
        await run.run(command).catch((error: unknown) => {
          throw hasCode(error, 'VERSION_CONFLICT')
            ? new MillraceError('UNAVAILABLE', 'the catalog changed meanwhile')
            : error;
        });
        runs.set(id, run);
        if (runs.size > rememberedRepliesMax) runs.delete(runs.keys().next().value as string);
        return run;
      };
      const change = async ({ id, command }: CatalogProtocol['change']['request']): Promise<{ notices: string[] }> => {
        const run = runs.get(id) ?? (await carryOut(id, command));
        await cluster.peers.askAll('catalog', cluster.catalog.revision);
        await run.deleteDroppedStorage();
        return { notices: run.notices };
      };
      return { handlers: { change } };
    },
  });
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

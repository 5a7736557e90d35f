// A materialized view whose first rows are made in a staging table, out of readers' sight.
import { pause, throwIfStopped } from '@millrace/async';
import { awaitRescale, maintainerOf } from '@millrace/cluster';
import {
  currentSchema,
  formatType,
  lineageOf,
  MillraceError,
  nullable,
  qualifiedName,
  quoted,
  type TableDefinition,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';
import {
  awaitSwap,
  type Job,
  keptDefinition,
  type Replacement,
  releaseHistory,
  replacementOf,
  swapOf,
  transact,
} from '@millrace/operators';
import { defineTable, type TableSpec } from '@millrace/schema';
import { checkDefinition } from './ddl.js';
import { purgeLake } from './lake.js';
import type { StatementContext } from './statement.js';
import { type Dependent, dependentsOf } from './view-dependents.js';
import { withBackfill } from './view-staging.js';

const triesMax = 5;
const lockPollMs = 100;

/** The same text gives other columns once a table under its `*` has changed. */
export function hasColumnsOf(table: TableDefinition, wanted: TableDefinition): boolean {
  const columnsOf = (each: TableDefinition): string =>
    JSON.stringify(currentSchema(each).columns.map(({ name, type }) => [name, formatType(nullable(type))]));
  return columnsOf(table) === columnsOf(wanted);
}

export function nameTaken(name: TableName): MillraceError {
  return new MillraceError('ALREADY_EXISTS', `table ${quoted(qualifiedName(name))} already exists`);
}

/** Refuses, before any row is made, a view that could not take this name. */
export async function checkPublishable(
  context: StatementContext,
  name: TableName,
  spec: TableSpec,
  staging: TableDescriptor,
): Promise<void> {
  const old = await atRest(context, name);
  context.notices.push(...defineTable(spec).notices);
  await checkDefinition(context, name, staging, old && lineageOf(old));
  if (!old) return;
  const dependents = await dependentsOf(old, staging, context);
  const retired = dependents.map((each) => each.retired);
  keptDefinition(context.cluster.catalog, old, staging, retired);
  for (const { view, sink } of dependents) keptDefinition(context.cluster.catalog, view, sink.table, retired);
}

/**
 * Makes a filled staging table a view. With `orReplace`, it takes the place of any that has the name, and the views that
 * depend on that are built again if they must be. Resolves once readers see all of it.
 */
export async function publish(context: StatementContext, first: Replacement, orReplace: boolean): Promise<void> {
  const old = orReplace ? await atRest(context, first.name) : undefined;
  const backfill = (ready: Replacement[], [next, ...rest]: Dependent[]): Promise<void> =>
    next
      ? withBackfill(next, context, (job) => {
          const { view, sink } = next;
          const name = { database: view.database, name: view.name };
          return backfill([...ready, { name, staging: sink.table, maintainer: { job }, rebuilds: next }], rest);
        })
      : commit(context, ready, orReplace);
  await backfill([first], old ? await dependentsOf(old, first.staging, context) : []);
}

async function commit(context: StatementContext, all: readonly Replacement[], orReplace: boolean): Promise<void> {
  const { cluster, signal, notices } = context;
  const { catalog } = cluster;
  const isStored = (): boolean =>
    all.some(
      ({ name, staging: { id } }) => catalog.peek(name)?.id === id || swapOf(catalog, name)?.value.staging.id === id,
    );
  for (let tries = 1; ; tries++) {
    const olds = await Promise.all(all.map(({ name }) => atRest(context, name)));
    if (olds[0] && !orReplace) throw nameTaken(olds[0]);
    const [maintainers, revision] = [all.map(({ name }) => maintainerOf(catalog, name)), catalog.revision];
    try {
      notices.push(...(await transact(cluster, replacementOf(catalog, all), isStored)));
    } catch (error) {
      // What has filled the table is not thrown away because another statement came between.
      if (tries < triesMax && catalog.revision !== revision) continue;
      throw error;
    }
    for (const [index, { name, staging, rebuilds }] of all.entries()) {
      const [old, maintainer] = [olds[index], maintainers[index]];
      if (maintainer?.kind === 'job')
        await releaseHistory(cluster, (maintainer as Job).value.plan).catch(() => undefined);
      if (rebuilds)
        notices.push(`view ${qualifiedName(name)} was built again, since a view that it reads got a new table`);
      if (!old || catalog.peek(name)?.id !== staging.id) continue;
      const lost = old.archived ? 'its changelog, snapshots, tags and branches start' : 'its changelog starts';
      notices.push(`view ${qualifiedName(name)} could not keep its table, so ${lost} afresh`);
      await purgeLake(context, [old]);
    }
    for (const { name } of all) await awaitSwap(catalog, { ...cluster.link, signal }, name);
    return;
  }
}

/** The view's table, once no swap, change of its bucket count or overwrite is under way. */
async function atRest({ cluster, signal }: StatementContext, name: TableName): Promise<TableDescriptor | undefined> {
  const { catalog } = cluster;
  await awaitSwap(catalog, { ...cluster.link, signal }, name);
  const table = catalog.peek(name);
  if (table?.generations) await awaitRescale(cluster, table, signal);
  for (; catalog.peek(name)?.lake?.seal; await pause(lockPollMs, signal)) throwIfStopped(signal);
  return catalog.peek(name);
}

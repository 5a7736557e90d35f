// A materialized view whose first rows are made in a staging table, out of readers' sight.
import { pause, throwIfStopped } from '@millrace/bus';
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
  type Maintainer,
  releaseHistory,
  replacementOf,
  swapOf,
  transact,
} from '@millrace/operators';
import { defineTable, isSameOption, type OptionList, type TableSpec } from '@millrace/schema';
import { checkDefinition } from './ddl.js';
import { purgeLake } from './lake.js';
import type { StatementContext } from './statement.js';

const triesMax = 5;
const lockPollMs = 100;

/** A view keeps its bucket count and its tiering, which ALTER TABLE may have set, unless the statement says otherwise. */
export function withKeptOptions(declared: OptionList, old: TableDescriptor | undefined): OptionList {
  if (!old) return declared;
  const kept: OptionList = [
    ['bucket.num', String(old.generations?.at(-1)?.buckets ?? old.settings.buckets)],
    ...old.options.filter(([name]) => isSameOption(name, 'table.datalake.enabled')),
  ];
  return [...kept.filter(([name]) => !declared.some(([other]) => isSameOption(name, other))), ...declared];
}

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
export async function checkPublishable(context: StatementContext, name: TableName, spec: TableSpec): Promise<void> {
  const { definition, notices } = defineTable(spec);
  const old = await atRest(context, name);
  context.notices.push(...notices);
  await checkDefinition(context, name, definition, old && lineageOf(old));
  if (old) keptDefinition(context.cluster.catalog, old, definition);
}

/**
 * Makes a filled staging table the view `name`. With `orReplace`, it takes the place of any that has the name. Resolves
 * once readers see all of it.
 */
export async function publish(
  context: StatementContext,
  name: TableName,
  staging: TableDescriptor,
  maintainer: Maintainer,
  orReplace: boolean,
): Promise<void> {
  const { cluster, signal, notices } = context;
  const { catalog } = cluster;
  const isStored = (): boolean =>
    catalog.peek(name)?.id === staging.id || swapOf(catalog, name)?.value.staging.id === staging.id;
  for (let tries = 1; ; tries++) {
    const old = await atRest(context, name);
    if (old && !orReplace) throw nameTaken(name);
    const [retired, revision] = [maintainerOf(catalog, name), catalog.revision];
    try {
      notices.push(...(await transact(cluster, replacementOf(catalog, name, staging, maintainer), isStored)));
    } catch (error) {
      // What has filled the table is not thrown away because another statement came between.
      if (tries < triesMax && catalog.revision !== revision) continue;
      throw error;
    }
    if (retired?.kind === 'job') await releaseHistory(cluster, (retired as Job).value.plan).catch(() => undefined);
    if (old && catalog.peek(name)?.id === staging.id) {
      const lost = old.archived ? 'its changelog, snapshots, tags and branches start' : 'its changelog starts';
      notices.push(`view ${qualifiedName(name)} could not keep its table, so ${lost} afresh`);
      await purgeLake(context, [old]);
    }
    return awaitSwap(catalog, { ...cluster.link, signal }, name);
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

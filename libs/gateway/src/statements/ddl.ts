import type { CatalogCommand } from '@millrace/bus';
import { awaitRescale, changeCatalog, maintainerOf } from '@millrace/cluster';
import { checkTierable } from '@millrace/lake';
import {
  allPartitions,
  lineageOf,
  MillraceError,
  qualifiedName,
  type TableDefinition,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';
import { alterTable, defineTable, lakeSettings } from '@millrace/schema';
import type { ObjectName, StatementOf } from '@millrace/sql';
import { checkedColumns } from './binding.js';
import { purgeLake } from './lake.js';
import { tellImports } from './row-loss.js';
import { type Handlers, ok, type StatementContext, type StatementResult } from './statement.js';
import { checkMergeKept, checkWritable } from './view-guards.js';

/** Carries out all of the commands or none. */
export async function change(
  { cluster, notices }: StatementContext,
  ...commands: readonly CatalogCommand[]
): Promise<StatementResult> {
  notices.push(...(await changeCatalog(cluster.link, ...commands)));
  return ok;
}

/** A table that users may work with. */
export function userTable({ cluster, session }: StatementContext, name: ObjectName): TableDescriptor {
  const table = cluster.catalog.require(session.resolve(name));
  if (table.owner === undefined) return table;
  throw new MillraceError('IN_USE', `table ${qualifiedName(table)} holds the state of job ${table.owner}`);
}

/** Undefined when the table does not exist and the statement allows that. */
function targetOf(context: StatementContext, name: ObjectName, ifExists: boolean): TableDescriptor | undefined {
  const { cluster, session } = context;
  const resolved = session.resolve(name);
  const isAbsent = !cluster.catalog.peek(resolved) && !cluster.catalog.object('view', resolved);
  return ifExists && isAbsent ? undefined : userTable(context, name);
}

export async function checkDefinition(
  context: StatementContext,
  name: TableName,
  definition: TableDefinition,
  lineage?: string,
): Promise<void> {
  checkedColumns(context, name.database, definition);
  if (lakeSettings(definition).isEnabled) await checkTierable(context.cluster, name, definition, lineage);
}

function nameOf({ database, name }: TableDescriptor): TableName {
  return { database, name };
}

async function changePartitions(
  { kind, table: name, ifExists, lenient, partitions }: StatementOf<'add-partitions' | 'drop-partitions'>,
  context: StatementContext,
): Promise<StatementResult> {
  const table = targetOf(context, name, ifExists);
  if (!table) return ok;
  const command = kind === 'add-partitions' ? 'add-partition' : 'drop-partition';
  checkWritable(context, table);
  await change(context, ...partitions.map((spec) => ({ kind: command, table: nameOf(table), spec, lenient }) as const));
  const left = new Set(allPartitions(context.cluster.catalog.peek(table) ?? table).map(({ id }) => id));
  if (allPartitions(table).some(({ id }) => !left.has(id)))
    await tellImports(context, table, left.size === 0 ? 'emptied' : 'replaced');
  return ok;
}

type Kinds =
  | 'create-database'
  | 'drop-database'
  | 'create-table'
  | 'drop-table'
  | 'alter-table'
  | 'add-partitions'
  | 'drop-partitions';

export const ddlHandlers: Handlers<Kinds> = {
  'create-database': ({ name, comment, ifNotExists }, context) =>
    change(context, { kind: 'create-database', database: { name, comment }, ifNotExists }),
  'drop-database': async ({ name, ifExists, cascade }, context) => {
    const tables = context.cluster.catalog.tables().filter(({ database }) => database === name);
    await change(context, { kind: 'drop-database', name, ifExists, cascade });
    await purgeLake(context, tables);
    return ok;
  },
  'create-table': async ({ name, spec, ifNotExists, temporary }, context) => {
    if (temporary) context.notices.push(`table ${name.name} is stored like any other, and stays until it is dropped`);
    const table = context.session.resolve(name);
    if (!context.cluster.catalog.peek(table)) await checkDefinition(context, table, defineTable(spec).definition);
    return change(context, { kind: 'create-table', table, spec, ifNotExists });
  },
  'drop-table': async ({ name, ifExists }, context) => {
    const table = targetOf(context, name, ifExists);
    if (!table) return ok;
    if (table.root) throw new MillraceError('UNSUPPORTED', `${table.name} is a branch; drop it with sys.delete_branch`);
    if (maintainerOf(context.cluster.catalog, table))
      throw new MillraceError('IN_USE', `${table.name} is a materialized view; use DROP MATERIALIZED VIEW`);
    await change(context, { kind: 'drop-table', table: nameOf(table), ifExists: true });
    await purgeLake(context, [table]);
    return ok;
  },
  'alter-table': async ({ table: name, ifExists, alterations }, context) => {
    const table = targetOf(context, name, ifExists);
    if (!table) return ok;
    const { definition } = alterTable(table, alterations);
    checkMergeKept(context, table, definition);
    await checkDefinition(context, table, definition, table.root ?? lineageOf(table));
    await change(context, { kind: 'alter-table', table: nameOf(table), alterations });
    const { cluster, signal } = context;
    if (cluster.catalog.peek(table)?.generations?.length !== table.generations?.length)
      await awaitRescale(cluster, table, signal);
    return ok;
  },
  'add-partitions': changePartitions,
  'drop-partitions': changePartitions,
};

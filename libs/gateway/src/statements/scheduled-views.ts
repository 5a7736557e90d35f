// A materialized view with a FRESHNESS is a table, and a record in the catalog by which an actor overwrites it.
import type { CatalogObject } from '@millrace/bus';
import { type CatalogReplica, changeCatalog } from '@millrace/cluster';
import { noLake } from '@millrace/lake';
import {
  checkName,
  currentSchema,
  hasCode,
  lineageOf,
  MillraceError,
  qualifiedName,
  type TableDescriptor,
  type TableName,
  WriteOp,
} from '@millrace/model';
import { hiddenTable } from '@millrace/operators';
import { defineTable, type OptionList } from '@millrace/schema';
import { bindView, type StatementOf } from '@millrace/sql';
import { writeResult } from './batch-writes.js';
import { storedBindOptions } from './binding.js';
import { lakeCommand } from './lake.js';
import type { StatementContext } from './statement.js';
import { isSameStatement } from './statement-text.js';
import { withKeptOptions } from './view-dependents.js';
import { checkPublishable, hasColumnsOf, nameTaken, publish } from './view-replacement.js';

export const scheduleFormatVersion = 1;

export interface ViewSchedule {
  readonly version: number;
  /** The CREATE statement. */
  readonly text: string;
  readonly queryText: string;
  /** Where the query's unqualified names are looked up. */
  readonly database: string;
  readonly freshnessMs: number;
  /** When the query first ran. */
  readonly filledAt?: number;
  /** Of the view's table. */
  readonly lineage: string;
  /** The id of the table's schema whose columns have the query's names. Without it, that is the first. */
  readonly schema?: number;
}

export type ScheduledView = CatalogObject<ViewSchedule>;

export function scheduledView(catalog: CatalogReplica, name: TableName): ScheduledView | undefined {
  const view = catalog.object<ViewSchedule>('refresh', name);
  if (!view || view.value.version === scheduleFormatVersion) return view;
  throw new MillraceError('UNKNOWN_FORMAT', `view ${qualifiedName(name)} has format version ${view.value.version}`);
}

/** Returns once the view has its first rows. Until then it does not exist, or is the one that it replaces. */
export async function createScheduledView(
  statement: StatementOf<'create-materialized-view'>,
  freshnessMs: number,
  context: StatementContext,
): Promise<void> {
  const { cluster, session, notices } = context;
  const { catalog } = cluster;
  const { text, queryText, primaryKey, partitionKey, comment, orReplace } = statement;
  const name = session.resolve(statement.name);
  const { database } = session;
  if (!cluster.lake) throw noLake();
  const isSame = (): boolean => {
    const known = scheduledView(catalog, name)?.value;
    return known?.database === database && isSameStatement(known.text, text);
  };
  const keep = (): void => void notices.push(`view ${name.name} exists already, with this statement`);
  if (isSame() && !orReplace) return keep();
  checkName('table', name.name);
  if ((catalog.peek(name) && !orReplace) || catalog.object('view', name)) throw nameTaken(name);
  const filledAt = Date.now();
  const bound = bindView(statement, { ...storedBindOptions(context, database), nowMs: cluster.clock.now() });
  const { fields: columns } = bound.plan;
  const options: OptionList = [
    ['table.datalake.enabled', 'true'],
    ...withKeptOptions(statement.options, catalog.peek(name)).filter(([option]) => option !== 'table.datalake.enabled'),
  ];
  const spec = { columns, primaryKey, partitionKey, options, ...(comment !== undefined && { comment }) };
  if (isSame() && hasColumnsOf(catalog.require(name), defineTable(spec).definition)) return keep();
  const staging = hiddenTable(name.database, cluster.peers.self, spec);
  await checkPublishable(context, name, spec, staging.table);
  const scheduleFor = (table: TableDescriptor): ScheduledView => {
    const schedule = {
      text,
      queryText,
      database,
      freshnessMs,
      filledAt,
      lineage: lineageOf(table),
      schema: currentSchema(table).id,
    };
    return { kind: 'refresh', ...name, value: { version: scheduleFormatVersion, ...schedule }, uses: [] };
  };
  try {
    await changeCatalog(cluster.link, staging.command);
    const table = catalog.require(staging.table);
    await writeResult({ ...bound, table, columns: [...columns.keys()], options: [] }, WriteOp.upsert, context, name);
    await publish(context, { name, staging: table, maintainer: { scheduleFor } }, orReplace);
  } catch (error) {
    const drop = { kind: 'drop-table', table: staging.command.table, ifExists: true } as const;
    await changeCatalog(cluster.link, drop).catch(() => undefined);
    // Another statement has taken the name meanwhile.
    if (hasCode(error, 'ALREADY_EXISTS') && !orReplace && (statement.ifNotExists || isSame())) return;
    throw error;
  }
  await lakeCommand(context, catalog.require(name), { kind: 'tier' }).catch((error: Error) => {
    notices.push(`the rows of ${name.name} are not in the lake yet: ${error.message}`);
  });
}

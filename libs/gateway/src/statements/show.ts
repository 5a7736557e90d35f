import { objectNotFound } from '@millrace/cluster';
import { systemFields } from '@millrace/lake';
import { compareText, type Field, formatType, present, splitTableName, withoutSecrets } from '@millrace/model';
import {
  type DescribeRow,
  describeHeadings,
  describeTable,
  partitionMatcher,
  partitionName,
  showCreateTable,
} from '@millrace/schema';
import {
  builtInFunctionNames,
  matchesShowFilter,
  type ObjectName,
  type ShowFilter,
  type StatementOf,
  virtualFields,
} from '@millrace/sql';
import { checkedColumns } from './binding.js';
import { userTable } from './ddl.js';
import { definedNames, definitionOf, temporaryDefinition } from './definitions.js';
import { showJobs } from './jobs.js';
import { materializedViewNames, materializedViewText } from './materialized-views.js';
import { catalogNames } from './session-statements.js';
import { type Handlers, listResult, type StatementContext, type StatementResult } from './statement.js';
import { showCreateView, viewColumns } from './views.js';

export const showHandlers: Handlers<'show' | 'show-partitions' | 'show-columns' | 'show-create' | 'describe'> = {
  show: (statement, context) => (statement.what === 'jobs' ? showJobs(statement, context) : show(statement, context)),
  'show-partitions': ({ table: name, partition }, context) => {
    const table = userTable(context, name);
    const matches = partitionMatcher(table, partition);
    const names = table.partitions
      .filter(({ values }) => matches(values))
      .map(({ values }) => partitionName(table, values));
    return listing('partition name', names);
  },
  'show-columns': ({ table, filter }, context) => describe(context, table, filter),
  describe: ({ table }, context) => describe(context, table),
  'show-create': (statement, context) => listResult('result', [showCreate(statement, context)]),
};

function show({ what, database, filter, userOnly }: StatementOf<'show'>, context: StatementContext): StatementResult {
  const { cluster, session } = context;
  const { catalog } = cluster;
  if (what === 'catalogs') return listing('catalog name', catalogNames(session), filter);
  if (what === 'databases')
    return listing(
      'database name',
      catalog.databases().map(({ name }) => name),
      filter,
    );
  const within = catalog.requireDatabase(database ?? session.database).name;
  if (what === 'functions') {
    const builtIn = userOnly ? [] : builtInFunctionNames();
    return listing('function name', [...builtIn, ...definedNames(context, 'function', within)], filter);
  }
  if (what === 'materialized-views') return listing('view name', materializedViewNames(context, within), filter);
  const views = definedNames(context, 'view', within);
  if (what === 'views') return listing('view name', views, filter);
  const tables = catalog
    .tables()
    .filter((table) => (table.owner ?? table.root) === undefined && table.database === within);
  return listing('table name', [...new Set([...tables.map(({ name }) => name), ...views])], filter);
}

function showCreate({ what, name: written }: StatementOf<'show-create'>, context: StatementContext): string {
  if (what === 'table') return showCreateTable(userTable(context, written));
  const name = context.session.resolve(written);
  if (what === 'materialized-view') return withoutSecrets(materializedViewText(context, name));
  const view = definitionOf(context, 'view', name);
  if (!view) throw objectNotFound('view', name);
  return showCreateView(name, view, temporaryDefinition(context, 'view', name) !== undefined);
}

function listing(heading: string, names: readonly string[], filter?: ShowFilter): StatementResult {
  return listResult(heading, names.filter((name) => matchesShowFilter(name, filter)).sort(compareText));
}

function describe(context: StatementContext, name: ObjectName, filter?: ShowFilter): StatementResult {
  const columns = describeHeadings.map((name) => ({
    name,
    type: { kind: name === 'null' ? 'BOOLEAN' : 'STRING' } as const,
  }));
  return { columns, pages: [described(context, name).filter(([name]) => matchesShowFilter(name, filter))] };
}

function described(context: StatementContext, written: ObjectName): DescribeRow[] {
  const resolved = context.session.resolve(written);
  const view = definitionOf(context, 'view', resolved);
  const bare = ({ name, type }: Field): DescribeRow => [name, formatType(type), true, null, null, null, null];
  if (view) return viewColumns(context, resolved, view).map(bare);
  const { name: base, suffixes } = splitTableName(written.name);
  const table = userTable(context, { ...written, name: base });
  if (suffixes.length > 0)
    return (systemFields(suffixes.join('$')) ?? virtualFields(table, suffixes.join('$'))).map(bare);
  const types = new Map(checkedColumns(context, table.database, table).map(({ name, type }) => [name, type]));
  return describeTable(table, (name) => formatType(present(types.get(name), 'a computed column')));
}

import { systemFields } from '@millrace/lake';
import { type Field, lineageOf, type TableDefinition } from '@millrace/model';
import { type BindOptions, checkTableExpressions, parseType, type SqlCatalog } from '@millrace/sql';
import { definitionOf } from './definitions.js';
import { Session } from './session.js';
import type { StatementContext } from './statement.js';

type Names = Pick<StatementContext, 'cluster' | 'session' | 'standIns'>;

/** For a continuous job: the session's tables, views and functions, with NOW() left to be evaluated. */
export function bindOptions(context: Names): BindOptions {
  return { catalog: sqlCatalog(context), database: context.session.database };
}

/** For a statement that runs once, in which NOW() is one instant. */
export function batchBindOptions(context: Names): BindOptions {
  return { ...bindOptions(context), nowMs: context.cluster.clock.now() };
}

/** For what outlives the session, and so cannot use its temporary views and functions. */
export function storedBindOptions({ cluster }: Pick<Names, 'cluster'>, database: string): BindOptions {
  return { catalog: sqlCatalog({ cluster, session: new Session() }), database };
}

/** All of a table's columns, stored and computed. Throws if a computed column or the watermark does not bind. */
export function checkedColumns(context: Pick<Names, 'cluster'>, database: string, table: TableDefinition): Field[] {
  return checkTableExpressions(table, storedBindOptions(context, database));
}

function sqlCatalog(context: Names): SqlCatalog {
  return {
    table: (database, name) => {
      const table = context.cluster.catalog.peek({ database, name });
      if (!table || table.owner !== undefined) return undefined;
      return context.standIns?.get(lineageOf(table)) ?? table;
    },
    virtualTable: (_table, suffix) => {
      const fields = systemFields(suffix);
      return fields && { fields };
    },
    view: (database, name) => definitionOf(context, 'view', { database, name }),
    userFunction: (database, name) => {
      const found = definitionOf(context, 'function', { database, name });
      return found && { name, module: found.module, type: parseType(found.returns) };
    },
  };
}

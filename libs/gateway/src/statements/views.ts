import { type Field, quoteIdentifier, type TableName, withoutSecrets } from '@millrace/model';
import { bindView, parseQuery } from '@millrace/sql';
import { bindOptions, storedBindOptions } from './binding.js';
import { createDefinition, type Definitions, definitionFormatVersion, dropDefinition } from './definitions.js';
import { type Handlers, ok, type StatementContext } from './statement.js';

export const viewHandlers: Handlers<'create-view' | 'drop-view'> = {
  'create-view': async (statement, context) => {
    const { queryText, columns, comment, temporary, orReplace, ifNotExists } = statement;
    const { database } = context.session;
    const { notices } = bindView(statement, temporary ? bindOptions(context) : storedBindOptions(context, database));
    context.notices.push(...notices);
    const value = { version: definitionFormatVersion, queryText, database, ...(columns && { columns }), comment };
    const ifExists = orReplace ? 'replace' : ifNotExists ? 'keep' : 'fail';
    await createDefinition(context, 'view', context.session.resolve(statement.name), value, { temporary, ifExists });
    return ok;
  },
  'drop-view': async (statement, context) => {
    await dropDefinition(context, 'view', context.session.resolve(statement.name), statement);
    return ok;
  },
};

/** The columns that a view has now, which follow the tables that it reads. */
export function viewColumns(context: StatementContext, name: TableName, view: Definitions['view']): readonly Field[] {
  const query = parseQuery(view.queryText);
  const syntax = { ...view, name: { ...name, at: query.at }, query, ifNotExists: false };
  return bindView(syntax, { ...bindOptions(context), database: view.database }).plan.fields;
}

export function showCreateView(name: TableName, view: Definitions['view'], temporary: boolean): string {
  const named = `${quoteIdentifier(name.database)}.${quoteIdentifier(name.name)}`;
  const columns = view.columns ? ` (${view.columns.map(quoteIdentifier).join(', ')})` : '';
  const comment = view.comment === undefined ? '' : `\nCOMMENT '${view.comment.replaceAll("'", "''")}'`;
  return `CREATE ${temporary ? 'TEMPORARY ' : ''}VIEW ${named}${columns}${comment}\nAS ${withoutSecrets(view.queryText)}`;
}

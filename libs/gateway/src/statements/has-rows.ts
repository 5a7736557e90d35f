import { qualifiedName, quoteIdentifier, type TableDescriptor } from '@millrace/model';
import { bindQuery, parseQuery } from '@millrace/sql';
import { storedBindOptions } from './binding.js';
import type { StatementContext } from './statement.js';

/** Whether a query finds a row in the table. A table that cannot be read just now counts as empty. */
export async function hasRows(context: StatementContext, table: TableDescriptor): Promise<boolean> {
  const query = parseQuery(`SELECT 1 FROM ${quoteIdentifier(table.name)} LIMIT 1`);
  try {
    const { plan } = bindQuery(query, storedBindOptions(context, table.database));
    for await (const page of context.queries.run(plan, context.signal)) if (page.length > 0) return true;
  } catch (error) {
    context.cluster.logger.debug('a sink could not be read', { table: qualifiedName(table), error });
  }
  return false;
}

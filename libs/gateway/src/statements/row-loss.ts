import { noteRowLoss, type RowLoss } from '@millrace/access';
import { userWriteRefusal } from '@millrace/cluster';
import { lineageOf, type TableDescriptor } from '@millrace/model';
import type { StatementContext } from './statement.js';

/** Tells the table's imports that a statement has taken rows away. That statement has succeeded, whatever happens here. */
export async function tellImports(
  { cluster, notices }: Pick<StatementContext, 'cluster' | 'notices'>,
  table: TableDescriptor,
  loss: RowLoss,
): Promise<void> {
  const latest = cluster.catalog.peek(table);
  if (!latest || lineageOf(latest) !== lineageOf(table) || userWriteRefusal(cluster.catalog, table)) return;
  await noteRowLoss(cluster.link, latest, loss).catch((error: Error) => {
    notices.push(`${table.name} still takes the rows of earlier imports to be there: ${error.message}`);
  });
}

// Only its own query may change the rows of a materialized view.
import { isDeepStrictEqual } from 'node:util';
import { userWriteRefusal } from '@millrace/cluster';
import type { TableDefinition, TableDescriptor, TableName } from '@millrace/model';
import type { StatementContext } from './statement.js';

type Context = Pick<StatementContext, 'cluster'>;

export function checkWritable({ cluster }: Context, table: TableName): void {
  const refusal = userWriteRefusal(cluster.catalog, table);
  if (refusal) throw refusal;
}

/** A view's job was planned on the way in which its table takes deletes. */
export function checkMergeKept(context: Context, table: TableDescriptor, altered: TableDefinition): void {
  const rulesOf = ({ settings: { merge } }: TableDefinition): unknown => [
    merge.deletes,
    merge.retractions,
    merge.removeRecordOnDelete,
    merge.rowKindColumn,
  ];
  if (!isDeepStrictEqual(rulesOf(table), rulesOf(altered))) checkWritable(context, table);
}

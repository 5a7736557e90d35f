import type { PartitionPattern } from '@millrace/lake';
import { currentSchema, formatScalar, indexesOf, MillraceError, qualifiedName, type Value } from '@millrace/model';
import { readOptions } from '@millrace/schema';
import type { BoundInsert } from '@millrace/sql';
import { overwriteWith } from './lake.js';
import type { StatementContext, StatementResult } from './statement.js';

export const overwriteModeSetting = 'spark.sql.sources.partitionOverwriteMode';

/** `write` inserts the statement's rows into whichever table it is given. */
export function insertOverwrite(
  bound: BoundInsert,
  context: StatementContext,
  write: (bound: BoundInsert) => Promise<StatementResult>,
): Promise<StatementResult> {
  return overwriteWith(context, bound.table, replacedBy(bound, context), (staging) => {
    if (staging.schemas.length === bound.table.schemas.length) return write({ ...bound, table: staging });
    throw new MillraceError('VERSION_CONFLICT', `the columns of ${qualifiedName(bound.table)} have just changed`);
  });
}

/** A hint comes before Spark's setting, and that before the table's option. */
function replacedBy(
  { table, options, partition }: BoundInsert,
  { session }: StatementContext,
): PartitionPattern | 'dynamic' {
  const mode = session.settings.get(overwriteModeSetting)?.toLowerCase();
  const isHinted = options.some(([name]) => name === 'dynamic-partition-overwrite');
  const isDynamic =
    mode && !isHinted ? mode === 'dynamic' : readOptions(table, options).options.dynamicPartitionOverwrite;
  if (isDynamic) return 'dynamic';
  const schema = currentSchema(table);
  return indexesOf(schema, table.partitionKey).map((index) => {
    const [place, column] = [partition.columns.indexOf(index), schema.columns[index]];
    return place < 0 || !column ? null : formatScalar(column.type, partition.values[place] as Value);
  });
}

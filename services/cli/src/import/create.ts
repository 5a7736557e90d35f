import { columnFinder } from '@millrace/files';
import {
  didYouMean,
  type Field,
  formatType,
  MillraceError,
  quoted,
  quoteIdentifier,
  type TableName,
} from '@millrace/model';

/** The statement for a table of `fields`: a key table with `key`, and a log table without. */
export function createStatement(
  { database, name }: TableName,
  fields: readonly Field[],
  key: readonly string[] | undefined,
): string {
  const find = columnFinder(fields);
  const keyNames = key?.map((given) => {
    const field = find(given);
    if (field) return quoteIdentifier(field.name);
    const hint = didYouMean(
      given,
      fields.map((each) => each.name),
    );
    throw new MillraceError('COLUMN_NOT_FOUND', `--key names ${quoted(given)}, which the file lacks${hint}`);
  });
  const lines = fields.map((field) => `${quoteIdentifier(field.name)} ${formatType(field.type)}`);
  if (keyNames) lines.push(`PRIMARY KEY (${keyNames.join(', ')}) NOT ENFORCED`);
  return `CREATE TABLE ${quoteIdentifier(database)}.${quoteIdentifier(name)} (\n  ${lines.join(',\n  ')}\n)`;
}

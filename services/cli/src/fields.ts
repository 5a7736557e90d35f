import type { ColumnInfo } from '@millrace/client';
import type { Field } from '@millrace/model';
import { parseType } from '@millrace/sql';

export function fieldsOf(columns: readonly ColumnInfo[]): Field[] {
  return columns.map(({ name, type }) => ({ name, type: parseType(type) }));
}

import {
  currentSchema,
  type DataType,
  type Field,
  isKeyTable,
  MillraceError,
  quoted,
  type TableDefinition,
  type TableDescriptor,
} from '@millrace/model';
import { BIGINT, planType, STRING } from '../expr/typing.js';

export interface ViewDefinition {
  readonly queryText: string;
  /** Where the query's unqualified names are looked up. */
  readonly database: string;
  /** New names for the query's columns. */
  readonly columns?: readonly string[];
}

export interface UserFunctionDefinition {
  readonly name: string;
  readonly module: string;
  /** Of the result. Arguments are passed in whatever types they have. */
  readonly type: DataType;
}

/** What the binder asks about names. Each method gives undefined for a name that it does not know. */
export interface SqlCatalog {
  /** `name` has no `$suffix`. */
  table(database: string, name: string): TableDescriptor | undefined;
  /** Asked before `table`, so that a temporary view can hide one. */
  view?(database: string, name: string): ViewDefinition | undefined;
  /** `name` is in lower case. Asked before the built-in functions, so a new built-in never changes a user's query. */
  userFunction?(database: string, name: string): UserFunctionDefinition | undefined;
  /** Asked before `virtualFields`. A writable one has the table's own columns. */
  virtualTable?(table: TableDescriptor, suffix: string): { fields: readonly Field[]; writable?: boolean } | undefined;
}

export interface BindOptions {
  readonly catalog: SqlCatalog;
  /** The current database. */
  readonly database: string;
  /** For a statement that runs once: NOW() and its kin become this constant. Leave it out for a continuous job. */
  readonly nowMs?: number;
  /** The session's `table.local-time-zone`; UTC when absent. */
  readonly zone?: string | undefined;
}

const instant: DataType = { kind: 'TIMESTAMP_LTZ', precision: 3 };

const changeFields: readonly Field[] = [
  { name: '_change_type', type: STRING },
  { name: '_log_offset', type: BIGINT },
  { name: '_commit_timestamp', type: instant },
];

const rejectedFields: readonly Field[] = [
  { name: 'rejected_at', type: instant },
  ...['source', 'code', 'message', 'payload'].map((name) => ({ name, type: STRING })),
];

export function storedFields(table: TableDefinition): Field[] {
  return currentSchema(table).columns.map(({ name, type }) => ({ name, type: planType(type) }));
}

/** The columns of `t$changelog`, `t$binlog`, `t$lake` or `t$rejected`. Throws for any other suffix. */
export function virtualFields(table: TableDescriptor, suffix: string): readonly Field[] {
  if (suffix === 'rejected') return rejectedFields;
  if (suffix === 'lake') return storedFields(table);
  if (suffix === 'changelog') return [...changeFields, ...storedFields(table)];
  if (suffix !== 'binlog') {
    throw new MillraceError('TABLE_NOT_FOUND', `the table ${quoted(table.name)} has no ${quoted(`$${suffix}`)}`);
  }
  if (!isKeyTable(table)) {
    throw new MillraceError('SQL_INVALID', `$binlog needs a primary key, and ${quoted(table.name)} has none`);
  }
  const image: DataType = { kind: 'ROW', fields: storedFields(table) };
  return [...changeFields, { name: 'before', type: image }, { name: 'after', type: image }];
}

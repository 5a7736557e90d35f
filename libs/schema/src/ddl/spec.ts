import type { DataType } from '@millrace/model';

export type OptionList = readonly (readonly [name: string, value: string])[];

/** A stored column, or a computed one with the SQL text of its expression. */
export type ColumnSpec = { readonly name: string; readonly comment?: string } & (
  | { readonly type: DataType }
  | { readonly expression: string }
);

/** A CREATE TABLE statement as written, before any rule is checked. Plain data. */
export interface TableSpec {
  readonly columns: readonly ColumnSpec[];
  readonly primaryKey: readonly string[];
  readonly partitionKey: readonly string[];
  readonly watermark?: { readonly column: string; readonly expression: string };
  readonly comment?: string;
  readonly options: OptionList;
}

export type ColumnAnchor = 'first' | { readonly after: string };

/** One change of an ALTER TABLE statement. Plain data. */
export type Alteration =
  | { readonly kind: 'add-column'; readonly column: ColumnSpec; readonly place?: ColumnAnchor }
  | { readonly kind: 'modify-column'; readonly column: ColumnSpec; readonly place?: ColumnAnchor }
  /** Unlike `modify-column`, it leaves NOT NULL in place. */
  | { readonly kind: 'retype-column'; readonly name: string; readonly type: DataType }
  | { readonly kind: 'rename-column'; readonly from: string; readonly to: string }
  | { readonly kind: 'drop-column'; readonly name: string }
  | { readonly kind: 'set-options'; readonly options: OptionList }
  | { readonly kind: 'reset-options'; readonly names: readonly string[] };

/** A PARTITION clause: partition columns with the text of their values. */
export type PartitionSpec = readonly (readonly [column: string, value: string])[];

import {
  type Column,
  formatType,
  isTimestamp,
  limits,
  MillraceError,
  type Schema,
  type TableDefinition,
  withoutSecretValue,
} from '@millrace/model';
import { columnFault } from '../faults.js';
import { isSameValue } from '../options/option-set.js';
import { readOptions } from '../options/read-options.js';
import { checkColumns } from '../rules/column-rules.js';
import { shapeOf } from '../rules/key-rules.js';
import { settingsOf } from '../rules/settings.js';
import { compact, type Draft, type DraftColumn, findColumn, idsOf, isStored } from './declaration.js';
import type { ColumnSpec, TableSpec } from './spec.js';

export interface DefinedTable {
  readonly definition: TableDefinition;
  /** What the user should know although the statement succeeds. */
  readonly notices: string[];
}

/** `id` goes unused when the column is computed. */
export function draftColumn(spec: ColumnSpec, id: number): DraftColumn {
  const { name, comment } = spec;
  return compact(
    'type' in spec ? { id, name, type: spec.type, comment } : { name, expression: spec.expression, comment },
  );
}

function checkWatermark({ watermark, columns }: Draft): void {
  const column = watermark && findColumn(columns, watermark.column, 'the watermark');
  if (column && isStored(column) && !isTimestamp(column.type)) {
    throw columnFault(column.name, `is ${formatType(column.type)}, but a watermark needs a timestamp`);
  }
}

function withSchema(history: readonly Schema[], columns: readonly Column[]): readonly Schema[] {
  const essence = (list: readonly Column[] = []): unknown =>
    list.map(({ id, name, type, comment }) => [id, name, formatType(type), comment]);
  return isSameValue(essence(history.at(-1)?.columns), essence(columns))
    ? history
    : [...history, { id: history.length, columns }];
}

/** Applies every rule to a draft. Its stored columns become the next schema after `history` if they differ. */
export function buildTable(draft: Draft, history: readonly Schema[], defaultReplicas: number): DefinedTable {
  checkColumns(draft.columns);
  checkWatermark(draft);
  const shape = shapeOf(draft);
  const definition: TableDefinition = compact({
    comment: draft.comment,
    schemas: withSchema(history, shape.columns),
    computed: draft.columns.flatMap((column, position) => (isStored(column) ? [] : [{ ...column, position }])),
    watermark: draft.watermark,
    primaryKey: idsOf(shape.primaryKey),
    partitionKey: idsOf(shape.partitionKey),
    // Every reader of the table gets its options, and none that holds a secret has an effect.
    options: [...new Map(draft.options)].map(([name, value]): [string, string] => [
      name,
      withoutSecretValue(name, value),
    ]),
    settings: settingsOf(shape, defaultReplicas),
  });
  readOptions(definition, []);
  const bytes = Buffer.byteLength(JSON.stringify(definition));
  if (bytes > limits.definitionBytesMax) {
    const size = `${bytes} bytes; the limit is ${limits.definitionBytesMax}`;
    throw new MillraceError('LIMIT_EXCEEDED', `the table's options and all the schemas that it has had take ${size}`);
  }
  return { definition, notices: [...new Set(shape.notices)] };
}

/** Checks a CREATE TABLE statement and says what it means. Throws a coded error for the first rule that it breaks. */
export function defineTable(spec: TableSpec, defaults: { readonly replicas?: number } = {}): DefinedTable {
  let nextId = 0;
  const columns = spec.columns.map((column) => draftColumn(column, 'type' in column ? nextId++ : nextId));
  return buildTable({ ...spec, columns }, [], defaults.replicas ?? 1);
}

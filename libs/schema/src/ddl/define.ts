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
import { noticeForUndeclared } from '../options/names.js';
import { isSameValue } from '../options/option-set.js';
import { readOptions } from '../options/read-options.js';
import { checkColumns } from '../rules/column-rules.js';
import { ruleContextOf } from '../rules/key-rules.js';
import { settingsOf } from '../rules/settings.js';
import { compact, type Declaration, type DeclaredColumn, findColumn, idsOf, isStored } from './declaration.js';
import type { ColumnSpec, TableSpec } from './spec.js';

export interface DefinedTable {
  readonly definition: TableDefinition;
  /** What the user should know although the statement succeeds. */
  readonly notices: string[];
}

/** `id` goes unused when the column is computed. */
export function declaredColumn(spec: ColumnSpec, id: number): DeclaredColumn {
  const { name, comment } = spec;
  return compact(
    'type' in spec ? { id, name, type: spec.type, comment } : { name, expression: spec.expression, comment },
  );
}

function checkWatermark({ watermark, columns }: Declaration): void {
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

/** Applies every rule to a declaration. Its stored columns become the next schema after `history` if they differ. */
export function buildTable(
  declaration: Declaration,
  history: readonly Schema[],
  defaultReplicas: number,
): DefinedTable {
  checkColumns(declaration.columns);
  checkWatermark(declaration);
  const context = ruleContextOf(declaration);
  const definition: TableDefinition = compact({
    comment: declaration.comment,
    schemas: withSchema(history, context.columns),
    computed: declaration.columns.flatMap((column, position) => (isStored(column) ? [] : [{ ...column, position }])),
    watermark: declaration.watermark,
    primaryKey: idsOf(context.primaryKey),
    partitionKey: idsOf(context.partitionKey),
    // Every reader of the table gets its options, and none that holds a secret has an effect.
    options: [...new Map(declaration.options)].map(([name, value]): [string, string] => [
      name,
      withoutSecretValue(name, value),
    ]),
    settings: settingsOf(context, defaultReplicas),
  });
  readOptions(definition, []);
  const bytes = Buffer.byteLength(JSON.stringify(definition));
  if (bytes > limits.definitionBytesMax) {
    const size = `${bytes} bytes; the limit is ${limits.definitionBytesMax}`;
    throw new MillraceError('LIMIT_EXCEEDED', `the table's options and all the schemas that it has had take ${size}`);
  }
  return { definition, notices: [...new Set(context.notices)] };
}

/** Checks a CREATE TABLE statement and says what it means. Throws a coded error for the first rule that it breaks. */
export function defineTable(spec: TableSpec, defaults: { readonly replicas?: number } = {}): DefinedTable {
  let nextId = 0;
  const columns = spec.columns.map((column) => declaredColumn(column, 'type' in column ? nextId++ : nextId));
  const defined = buildTable({ ...spec, columns }, [], defaults.replicas ?? 1);
  return namesBlackhole(defined.definition) ? asBlackhole(defined) : defined;
}

export function namesBlackhole({ options }: TableDefinition): boolean {
  return options.some(([name, value]) => name === 'connector' && value.toLowerCase() === 'blackhole');
}

/** Only CREATE TABLE makes one, so a table that has rows never turns into one. */
export function asBlackhole({ definition, notices }: DefinedTable): DefinedTable {
  return {
    definition: { ...definition, settings: { ...definition.settings, isBlackhole: true } },
    notices: notices.filter((notice) => notice !== noticeForUndeclared('connector')),
  };
}

// Tables that between them use every engine, function and delete option.
import type { DataType } from '@millrace/model';
import type { TableSpec } from '@millrace/schema';
import { BIGINT, BYTES, INT, keyedSpec, STRING } from './tables.js';

export interface Scenario {
  readonly name: string;
  readonly spec: TableSpec;
}

type Options = Record<string, string>;

const plain = { a: INT, b: STRING, s: INT, t: BIGINT };
const decimal: DataType = { kind: 'DECIMAL', precision: 5, scale: 2 };
const numbers: DataType[] = [{ kind: 'TINYINT' }, INT, BIGINT, { kind: 'FLOAT' }, { kind: 'DOUBLE' }, decimal];
const list: DataType = { kind: 'ARRAY', element: INT };
const nested: DataType = {
  kind: 'ARRAY',
  element: { kind: 'ROW', fields: ['k', 'at', 'v'].map((name) => ({ name, type: INT })) },
};
const partial = { 'merge-engine': 'partial-update' };
const grouped = { ...partial, 'fields.s.sequence-group': 'a', 'fields.t.sequence-group': 'b' };
const summed = { 'merge-engine': 'aggregation', 'fields.a.aggregate-function': 'sum' };

const engines: [options: Options, extra?: Record<string, DataType>][] = [
  [{}],
  [{}, { b: { ...STRING, notNull: true } }],
  [{ 'table.delete.behavior': 'ignore' }],
  [{ 'table.delete.behavior': 'disable' }],
  [{ 'auto-increment.fields': 't' }],
  [{ 'rowkind.field': 'kind', 'sequence.field': 's' }, { kind: STRING }],
  [{ 'sequence.field': 's,t' }],
  [{ 'sequence.field': 's,t', 'sequence.field.sort-order': 'descending' }],
  [{ 'table.merge-engine': 'versioned', 'table.merge-engine.versioned.ver-column': 't' }],
  [{ 'table.merge-engine': 'first_row' }],
  [{ 'merge-engine': 'first-row' }],
  [partial],
  [{ ...partial, 'ignore-delete': 'true' }, { b: { ...STRING, notNull: true } }],
  [{ ...partial, 'sequence.field': 's', 'partial-update.remove-record-on-delete': 'true' }],
  [{ ...partial, 'sequence.field': 's' }],
  [{ ...partial, 'fields.s,t.sequence-group': 'a' }],
  [grouped],
  [{ ...grouped, 'partial-update.remove-record-on-sequence-group': 's' }, { c: INT }],
  [{ ...summed, 'rowkind.field': 'kind' }, { kind: STRING }],
  [{ ...summed, 'aggregation.remove-record-on-delete': 'true' }, { b: { ...STRING, notNull: true } }],
  [{ ...summed, 'aggregation.remove-record-on-delete': 'true', 'sequence.field': 's' }],
  [{ ...summed, 'auto-increment.fields': 't', 'fields.s.agg': 'max', 'fields.s.ignore-retract': 'true' }],
  [{ 'table.merge-engine': 'aggregation', 'fields.a.agg': 'sum', 'fields.b.agg': 'listagg', 'fields.s.agg': 'min' }],
];

const functions: [name: string, type: DataType, parameters?: Options][] = [
  ...['sum', 'product'].flatMap((name) => numbers.map((type): [string, DataType] => [name, type])),
  ...['min', 'max'].flatMap((name) => [decimal, STRING].map((type): [string, DataType] => [name, type])),
  ...['first_value', 'first_non_null_value', 'last_value', 'last_non_null_value'].map((name): [string, DataType] => [
    name,
    INT,
  ]),
  ['bool_and', { kind: 'BOOLEAN' }],
  ['bool_or', { kind: 'BOOLEAN' }],
  ['listagg', { kind: 'STRING', length: 8 }],
  ['listagg', STRING, { distinct: 'true', 'list-agg-delimiter': '|' }],
  ['collect', list],
  ['collect', list, { distinct: 'true' }],
  ['merge_map', { kind: 'MAP', key: STRING, value: INT }],
  ['nested_update', nested, { 'count-limit': '4' }],
  ['nested_update', nested, { 'nested-key': 'k', 'count-limit': '3' }],
  ['nested_update', nested, { 'nested-key': 'k', 'nested-sequence-field': 'at', 'nested-key-null-strategy': 'ignore' }],
  ['nested_update', nested, { 'nested-key': 'k,at', 'nested-key-null-strategy': 'error' }],
  ['rbm32', BYTES],
  ['rbm64', BYTES],
];

/** Each function runs in arrival order, under `sequence.field`, and in a sequence group. */
const orders: Options[] = [
  { 'merge-engine': 'aggregation' },
  { 'merge-engine': 'aggregation', 'sequence.field': 's' },
  { ...partial, 'fields.s.sequence-group': 'v' },
];

function scenario(columns: Record<string, DataType>, options: Options, label: string): Scenario {
  const settings = Object.entries(options).map(([name, value]) => `${name}=${value}`);
  return { name: [label, ...settings].join(' '), spec: keyedSpec(columns, options) };
}

export const scenarios: readonly Scenario[] = [
  ...engines.map(([options, extra]) => scenario({ ...plain, ...extra }, options, extra?.b ? 'NOT NULL' : 'table')),
  ...functions.flatMap(([name, type, parameters]) => {
    const own = Object.entries({ 'aggregate-function': name, ...parameters }).map(([key, value]) => [
      `fields.v.${key}`,
      value,
    ]);
    return orders.map((order) => scenario({ s: INT, v: type }, { ...order, ...Object.fromEntries(own) }, type.kind));
  }),
];

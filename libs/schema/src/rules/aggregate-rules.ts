import {
  type AggregateName,
  type AggregateSpec,
  type Column,
  type DataType,
  didYouMean,
  formatType,
  isNumeric,
  isScalar,
  isText,
  quoted,
} from '@millrace/model';
import { compact, type RuleContext } from '../ddl/declaration.js';
import { columnFault, optionFault } from '../faults.js';
import { isFlussSpelling, type Option } from '../options/option.js';
import { columnOptions, mergeOptions } from '../options/table-options.js';

type TypeRule = readonly [fits: (type: DataType) => boolean, described: string];

const numeric: TypeRule = [isNumeric, 'a numeric type'];
const ordered: TypeRule = [isScalar, 'a scalar type'];
const logical: TypeRule = [(type) => type.kind === 'BOOLEAN', 'BOOLEAN'];
const bitmap: TypeRule = [(type) => type.kind === 'BYTES' && type.length === undefined, 'BYTES with no length'];

/** The functions that are not listed take any type. */
const typeRules: Partial<Record<AggregateName, TypeRule>> = {
  sum: numeric,
  product: numeric,
  min: ordered,
  max: ordered,
  listagg: [isText, 'a text type'],
  bool_and: logical,
  bool_or: logical,
  collect: [(type) => type.kind === 'ARRAY', 'an ARRAY'],
  merge_map: [(type) => type.kind === 'MAP', 'a MAP'],
  nested_update: [(type) => type.kind === 'ARRAY' && type.element.kind === 'ROW', 'an ARRAY of ROW'],
  rbm32: bitmap,
  rbm64: bitmap,
};

export function fitsFunction(name: AggregateName, type: DataType): boolean {
  return typeRules[name]?.[0](type) ?? true;
}

/** The functions that read each parameter. */
const parameters = new Map<Option, readonly AggregateName[]>([
  [columnOptions.delimiter, ['listagg']],
  [columnOptions.distinct, ['listagg', 'collect']],
  [columnOptions.nestedKey, ['nested_update']],
  [columnOptions.nestedSequence, ['nested_update']],
  [columnOptions.nestedNullKey, ['nested_update']],
  [columnOptions.countLimit, ['nested_update']],
]);

/** Fluss ignores every retraction. These still take theirs, since what they hold would otherwise count twice. */
const accumulating: readonly AggregateName[] = ['sum', 'product', 'collect', 'merge_map', 'nested_update'];

/** Where a table's columns stand with respect to aggregation. */
export interface AggregateScope {
  /** The columns that a function may merge. */
  readonly open: ReadonlySet<Column>;
  /** Columns that no function merges, each with what it is instead. */
  readonly reserved: ReadonlyMap<Column, string>;
}

function nestedFields(
  context: RuleContext,
  column: Column,
  option: Option<readonly string[]>,
): readonly string[] | undefined {
  const { type } = column;
  const fields =
    type.kind === 'ARRAY' && type.element.kind === 'ROW' ? type.element.fields.map(({ name }) => name) : [];
  const names = context.options.get(option, column.name);
  const unknown = names?.find((name) => !fields.includes(name));
  if (unknown === undefined) return names;
  const problem = `names the field ${quoted(unknown)}, which the elements lack${didYouMean(unknown, fields)}`;
  throw context.options.fault(option, problem, column.name);
}

function parametersOf(
  context: RuleContext,
  column: Column,
  name: AggregateName,
  isFluss: boolean,
): Partial<AggregateSpec> {
  const { options } = context;
  const distinct = options.get(columnOptions.distinct, column.name);
  if (name === 'collect') return { distinct };
  if (name === 'listagg')
    return { distinct, delimiter: options.get(columnOptions.delimiter, column.name), skipBlanks: !isFluss };
  if (name !== 'nested_update') return {};
  const nestedKey = nestedFields(context, column, columnOptions.nestedKey);
  for (const option of [columnOptions.nestedSequence, columnOptions.nestedNullKey]) {
    if (nestedKey || !options.spelling(option, column.name)) continue;
    throw options.fault(option, `needs ${quoted(options.nameOf(columnOptions.nestedKey, column.name))}`, column.name);
  }
  return {
    nestedKey,
    nestedSequence: nestedFields(context, column, columnOptions.nestedSequence),
    nestedNullKey: options.get(columnOptions.nestedNullKey, column.name),
    countLimit: options.get(columnOptions.countLimit, column.name),
  };
}

function aggregateOf(context: RuleContext, column: Column, written: AggregateName): AggregateSpec {
  const { options } = context;
  if (!fitsFunction(written, column.type)) {
    throw columnFault(column.name, `is ${formatType(column.type)}, but ${written} needs ${typeRules[written]?.[1]}`);
  }
  const isFluss = isFlussSpelling(options.spelling(columnOptions.aggregate, column.name));
  // Fluss's first_value replaces a leading NULL.
  const name = isFluss && written === 'first_value' ? 'first_non_null_value' : written;
  const ignoreRetract =
    options.get(columnOptions.ignoreRetract, column.name) ??
    (isFlussSpelling(options.spelling(mergeOptions.engine)) && !accumulating.includes(name));
  return compact({ column: column.id, name, ignoreRetract, ...parametersOf(context, column, name, isFluss) });
}

/** Refuses the column options that nothing would read. */
function checkColumnOptions(context: RuleContext, scope: AggregateScope, aggregates: readonly AggregateSpec[]): void {
  for (const { option, name, column: columnName = '' } of context.options.among(columnOptions)) {
    if (option === columnOptions.sequenceGroup) continue;
    const column = context.column(columnName, `option ${quoted(name)}`);
    const role = scope.reserved.get(column);
    if (role) throw optionFault(name, `cannot apply: column ${quoted(column.name)} is ${role}`);
    const readers = parameters.get(option);
    const aggregate = aggregates.find((candidate) => candidate.column === column.id);
    if (readers && !(aggregate && readers.includes(aggregate.name))) {
      throw optionFault(name, `applies only to a column whose function is ${readers.join(' or ')}`);
    }
  }
}

/** The function of each column that has one. Under aggregation, that is every open column. */
export function aggregatesOf(context: RuleContext, scope: AggregateScope): AggregateSpec[] {
  const { options } = context;
  const isAggregation = options.get(mergeOptions.engine) === 'aggregation';
  const aggregates = context.columns.flatMap((column) => {
    if (scope.reserved.has(column)) return [];
    const isRowKind = column.name === options.get(mergeOptions.rowKind);
    const name =
      options.get(columnOptions.aggregate, column.name) ??
      (isRowKind ? undefined : options.get(mergeOptions.defaultAggregate));
    if (!scope.open.has(column)) {
      if (name === undefined || name === 'last_non_null_value') return [];
      throw columnFault(column.name, `must be in a sequence group to use ${name} under partial-update`);
    }
    if (name !== undefined || isAggregation) return [aggregateOf(context, column, name ?? 'last_non_null_value')];
    return options.get(columnOptions.ignoreRetract, column.name) ? [aggregateOf(context, column, 'last_value')] : [];
  });
  checkColumnOptions(context, scope, aggregates);
  return aggregates;
}

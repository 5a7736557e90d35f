// The jobs whose table is made to fit them: materialized views and streaming queries.
import {
  currentSchema,
  type DataType,
  hiddenKeyColumn,
  isScalar,
  type TableDescriptor,
  typesOf,
} from '@millrace/model';
import type { OptionList, TableSpec } from '@millrace/schema';
import { type Expr, inputsOf, type Plan } from '@millrace/sql';
import { type JobPlan, type Stage, tableIdOf } from '../job-plan.js';
import { topStream } from './groups.js';
import { Planner } from './planner.js';
import { type JobSettings, timingOf } from './settings.js';
import { Sink } from './sinks.js';
import { stagesOf } from './stages.js';
import { columnsOf, keyWithin, projected, retracts, type Stream, withStep } from './stream.js';

/** A table to create, and the job that fills it. */
export interface PlannedTable {
  readonly spec: TableSpec;
  /** Those of the query alone. Writing to the table may take one more. */
  readonly stages: readonly Stage[];
  readonly notices: readonly string[];
  planFor(table: TableDescriptor): JobPlan;
}

const text: DataType = { kind: 'STRING' };

/** `declared` is what the statement says of the view's table. */
export function planView(plan: Plan, declared: Omit<TableSpec, 'columns'>, settings: JobSettings = {}): PlannedTable {
  const planner = new Planner(timingOf(settings, false));
  const given = planner.streamOf(plan);
  const isKeyed = declared.primaryKey.length > 0 || declared.options.some(([name]) => name === 'primary-key');
  const [stream, key] = isKeyed || !retracts(given) ? [given, []] : keyed(given);
  const derived = key.map((column) => stream.fields[column]?.name as string);
  const primaryKey = derived.length > 0 ? [...new Set([...derived, ...declared.partitionKey])] : declared.primaryKey;
  const defaults: OptionList = [
    ['bucket.num', String(firstBuckets(plan))],
    ...(isKeyed || key.length > 0 ? [] : [['table.log.ttl', '0'] as const]),
  ];
  const isDeclared = (option: string): boolean =>
    declared.options.some(([name]) => name === option || option === `${name}.num`);
  const options = [...defaults.filter(([name]) => !isDeclared(name)), ...declared.options];
  return {
    spec: { ...declared, columns: stream.fields, primaryKey, options },
    stages: stagesOf(stream, settings),
    notices: [...planner.notices],
    planFor: (table) => new Sink(table, [...stream.fields.keys()], false, settings).planOf(stream, !isKeyed),
  };
}

function firstBuckets(plan: Plan): number {
  const [input] = inputsOf(plan);
  return plan.kind === 'scan' ? Math.min(8, plan.table.settings.buckets) : input ? firstBuckets(input) : 1;
}

/** A key of the result's own columns where one can never be NULL, and otherwise one that is added. */
function keyed(given: Stream): [Stream, number[]] {
  const all = [...given.fields.keys()];
  const fit = all.filter((column) => given.facts[column]?.notNull && isScalar(given.fields[column]?.type as DataType));
  const own = keyWithin(given, fit);
  if (own?.length) return [given, own];
  const known = keyWithin(given);
  const blank: Expr = { kind: 'literal', type: text, value: '' };
  // Equal rows are told apart by their numbers.
  const wider = known
    ? projected(given, [...columnsOf(given.fields), blank])
    : topStream(given, { partition: all, order: [], newestFirst: false, limit: 2 ** 31 - 1 });
  const fields = [...given.fields, { name: hiddenKeyColumn, type: text }];
  return [withStep(wider, { kind: 'identify', key: known ?? [...all, all.length] }, { fields }), [all.length]];
}

export interface PlannedQuery extends PlannedTable {
  readonly key: readonly number[] | undefined;
}

export function planQuery(plan: Plan, settings: JobSettings = {}): PlannedQuery {
  const planner = new Planner(timingOf(settings, false));
  const stream = planner.streamOf(plan);
  const [stages, key] = [stagesOf(stream, settings), keyWithin(stream)];
  const columns = [text, text, ...typesOf(stream.fields)].map((type, index) => ({
    name: `c${index}`,
    type,
  }));
  return {
    stages,
    key,
    notices: [...planner.notices],
    spec: { columns, primaryKey: [], partitionKey: [], options: [['table.log.ttl', '10min']] },
    planFor: (table) => ({
      stages,
      sink: { kind: 'result', table: tableIdOf(table), columns: currentSchema(table).columns, key },
    }),
  };
}

// A job's stages in words, for EXPLAIN and for the console.

import { type Field, qualifiedName } from '@millrace/model';
import { conjunction, describeAggregate, describeExpr, type SortColumn, shortened } from '@millrace/sql';
import { storesValues } from '../aggregate/calls.js';
import type {
  AggregateSpec,
  Closing,
  JobPlan,
  JoinSide,
  JoinSpec,
  OverSpec,
  Stage,
  Step,
  TableRead,
  TopSpec,
} from '../job-plan.js';
import { growthOf } from './growth.js';

export interface StageText {
  readonly operator: string;
  readonly steps: readonly string[];
  readonly stores: string;
  /** Whether that is bounded, and by what. */
  readonly bound: string;
}

const sideNames = ['left', 'right'];

export function describeStage(stage: Stage): StageText {
  const { head, steps, memo } = stage;
  const [operator, ...stored] = describeHead(head);
  if (memo) stored.push('the output of each row, to retract it');
  return {
    operator: shortened(operator),
    steps: steps.flatMap(describeStep).map(shortened),
    stores: stored.join('; ') || 'only its positions',
    bound: describeBound(stage),
  };
}

function describeBound(stage: Stage): string {
  const { bound, grows } = growthOf(stage);
  if (bound) return `bounded by ${bound}`;
  return stage.stateTtlMs ? `bounded by a TTL of ${stage.stateTtlMs / 1000} s` : `unbounded; it grows with ${grows}`;
}

/** `sink` is what the last stages send to. */
export function explainStages(stages: readonly Stage[], sink: string): string[] {
  return stages.flatMap((stage, index) => {
    const { operator, steps, stores, bound } = describeStage(stage);
    const to = stage.next ? `stage ${stage.next.stage}` : sink;
    const details = [...steps, `stores: ${stores}`, `state: ${bound}`, `sends to: ${to}`].map((line) => `  ${line}`);
    return [`stage ${index}, ${stage.actors} ${stage.actors === 1 ? 'actor' : 'actors'}: ${operator}`, ...details];
  });
}

export function describeSink({ sink }: JobPlan): string {
  if (sink.kind === 'result') return 'the client';
  if (sink.discards) return `${qualifiedName(sink.table)}, which stores nothing`;
  const how = { drop: 'as inserts', replace: 'as upserts and deletes', subtract: 'as differences' }[sink.retractions];
  return shortened(`${qualifiedName(sink.table)} (${namesOf(sink.columns).join(', ')}), ${how}`);
}

function namesOf(fields: readonly Field[], columns: readonly number[] = [...fields.keys()]): string[] {
  return columns.map((column) => fields[column]?.name ?? '?');
}

/** What it does, and then what it stores. */
function describeHead(head: Stage['head']): [string, ...string[]] {
  if (head.kind === 'read') return [`read ${describeRead(head.read)}`];
  if (head.kind === 'values') return [`values: rows ${head.rows.length}`];
  if (head.kind === 'top') return describeTop(head);
  if (head.kind === 'join') return describeJoin(head);
  if (head.kind === 'over') return describeOver(head);
  if (head.kind === 'hold') return ['hold until final', 'the rows that may yet be retracted'];
  if (head.kind === 'clock') {
    const condition = describeExpr(conjunction([...head.from, ...head.until]), namesOf(head.input));
    return [`filter on the clock ${condition}`, 'the rows that have yet to come or to go'];
  }
  const listed = head.calls.filter((call) => storesValues(call, head.retracts)).map(({ call }) => call.name);
  return [
    describeSpec(head) + finality(head.closing),
    head.slices ? 'one row for each slice of a group' : 'one row for each group',
    ...(listed.length > 0 ? [`the values of ${listed.join(', ')}`] : []),
  ];
}

function finality(closing: Closing | undefined): string {
  return closing?.isFinal ? ', once the watermark has passed' : '';
}

function describeOver({ input, partition, order, calls, closing }: OverSpec): [string, string] {
  const texts = calls.map(({ call, args }) => `${call.name}(${namesOf(input, args).join(', ')})`).join(', ');
  const what = calls[0]?.call.isAsOf ? 'join as of event time' : `window ${texts}`;
  const kept = closing ? 'the rows that are not final, and what later rows need of the others' : 'every row, in order';
  return [`${what}${describeOrdered(input, partition, order, 'arrival')}${finality(closing)}`, kept];
}

function describeOrdered(
  input: readonly Field[],
  partition: readonly number[],
  order: readonly SortColumn[],
  otherwise: string,
): string {
  const sorted = order.map(({ column, descending }) => `${input[column]?.name}${descending ? ' DESC' : ''}`);
  const each = partition.length > 0 ? ` for each ${namesOf(input, partition).join(', ')}` : '';
  return `${each} by ${sorted.join(', ') || otherwise}`;
}

function describeRead({ table, columns, form }: TableRead): string {
  return `${qualifiedName(table)}${form === 'changelog' || form === 'binlog' ? `$${form}` : ''} (${namesOf(columns).join(', ')})`;
}

function describeSpec({ input, keys, calls, groupingSets }: AggregateSpec): string {
  const texts = calls.map(
    ({ call, args }) => `${call.name}(${call.distinct ? 'DISTINCT ' : ''}${namesOf(input, args).join(', ') || '*'})`,
  );
  return describeAggregate(texts, namesOf(input, keys), groupingSets);
}

function describeTop({ input, partition, order, limit, retracts, newestFirst, closing }: TopSpec): [string, string] {
  const what = `top ${limit}${describeOrdered(input, partition, order, newestFirst ? 'latest arrival' : 'arrival')}${finality(closing)}`;
  return [what, retracts ? 'every row, since one of the first may go' : `the first ${limit} of each partition`];
}

function describeJoin({ sides, residual }: JoinSpec): [string, ...string[]] {
  const [left, right] = sides;
  const type = left.preserved ? (right.preserved ? 'full' : 'left') : right.preserved ? 'right' : 'inner';
  const sideText = ({ table, nested }: JoinSide, input: number): string => {
    const source = table
      ? describeRead(table.read)
      : nested
        ? `(${describeJoin(nested.spec)[0]})`
        : `the ${sideNames[input]} input`;
    return [
      source,
      ...((table ?? nested)?.steps ?? []).filter(({ kind }) => kind === 'filter').flatMap(describeStep),
    ].join(' ');
  };
  const names = sides.flatMap(({ fields, width }) => namesOf(fields).slice(0, width));
  const equalities = namesOf(left.fields, left.key).map(
    (name, place) => `${name} = ${namesOf(right.fields, right.key)[place]}`,
  );
  const condition = [...equalities, ...(residual ? [describeExpr(residual, names)] : [])].join(' AND ') || 'TRUE';
  const stored = sides.flatMap(({ table, nested }, input) =>
    table || nested ? [] : [`the rows of the ${sideNames[input]} input, by the join key`],
  );
  return [`${type} delta join of ${sides.map(sideText).join(' and ')} on ${condition}`, ...stored];
}

function describeStep(step: Step): string[] {
  const names = namesOf(step.input);
  switch (step.kind) {
    case 'filter':
      return [`filter ${describeExpr(step.condition, names)}`];
    case 'project':
      return [`project ${step.exprs.map((expr) => describeExpr(expr, names)).join(', ')}`];
    case 'unnest':
      return [`unnest ${describeExpr(step.operand, names)}`];
    case 'lookup': {
      const condition = describeExpr(step.condition, [...names, ...namesOf(step.columns)]);
      return [`${step.outer ? 'left' : 'inner'} lookup join of ${qualifiedName(step.table)} on ${condition}`];
    }
    case 'gate':
      return [`reject the late rows, by ${step.times.map(({ expr }) => describeExpr(expr, names)).join(', ')}`];
    case 'fold':
      return [`${describeSpec(step.aggregate)}, each batch on its own, for the sink to fold`];
    default:
      return [];
  }
}

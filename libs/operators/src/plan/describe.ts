// A job's stages in words, for EXPLAIN and for the console.

import { type Field, qualifiedName } from '@millrace/model';
import { describeAggregate, describeExpr, shortened } from '@millrace/sql';
import { storesValues } from '../aggregate/calls.js';
import type { AggregateSpec, JobPlan, JoinSide, JoinSpec, Stage, Step, TableRead, TopSpec } from '../job-plan.js';

export interface StageText {
  readonly operator: string;
  readonly steps: readonly string[];
  readonly stores: string;
}

const sideNames = ['left', 'right'];

export function describeStage({ head, steps, memo }: Stage): StageText {
  const [operator, ...stored] = describeHead(head);
  if (memo) stored.push('the output of each row, to retract it');
  return {
    operator: shortened(operator),
    steps: steps.flatMap(describeStep).map(shortened),
    stores: stored.join('; ') || 'only its positions',
  };
}

/** `sink` is what the last stages send to. */
export function explainStages(stages: readonly Stage[], sink: string): string[] {
  return stages.flatMap((stage, index) => {
    const { operator, steps, stores } = describeStage(stage);
    const to = stage.next ? `stage ${stage.next.stage}` : sink;
    const details = [...steps, `stores: ${stores}`, `sends to: ${to}`].map((line) => `  ${line}`);
    return [`stage ${index}, ${stage.actors} ${stage.actors === 1 ? 'actor' : 'actors'}: ${operator}`, ...details];
  });
}

export function describeSink({ sink }: JobPlan): string {
  if (sink.kind === 'result') return 'the client';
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
  const listed = head.calls.filter((call) => storesValues(call, head.retracts)).map(({ call }) => call.name);
  return [
    describeSpec(head),
    'one row for each group',
    ...(listed.length > 0 ? [`the values of ${listed.join(', ')}`] : []),
  ];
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

function describeTop({ input, partition, order, limit, retracts, newestFirst }: TopSpec): [string, string] {
  const sorted = order.map(({ column, descending }) => `${input[column]?.name}${descending ? ' DESC' : ''}`);
  const each = partition.length > 0 ? ` for each ${namesOf(input, partition).join(', ')}` : '';
  const what = `top ${limit}${each} by ${sorted.join(', ') || (newestFirst ? 'latest arrival' : 'arrival')}`;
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
    case 'fold':
      return [`${describeSpec(step.aggregate)}, each batch on its own, for the sink to fold`];
    default:
      return [];
  }
}

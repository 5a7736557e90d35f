// Builds what one actor runs from its stage.
import type { BucketCursor } from '@millrace/access';
import { type DataType, present, typesOf } from '@millrace/model';
import { compileExpression, type Expr } from '@millrace/sql';
import { aggregateOperator } from '../aggregate/aggregate.js';
import { combinedTypes, combiner } from '../aggregate/combiner.js';
import { slicedOperator } from '../aggregate/sliced.js';
import { Changes, type Flow } from '../flow/changes.js';
import { memoFlow } from '../flow/memo.js';
import { stepsFlow } from '../flow/steps.js';
import { callsUser, outcomesOf, valuesOf } from '../flow/user-calls.js';
import { inputsOfSide, type JobPlan, type JoinSpec, type Stage } from '../job-plan.js';
import { appendedSide } from '../join/appended-side.js';
import { indexedSide } from '../join/indexed-side.js';
import { joinOperator } from '../join/join.js';
import { joinedSide } from '../join/joined-side.js';
import type { Side } from '../join/side.js';
import { TableSide } from '../join/table-side.js';
import { flowInOrder, type Operator, type OperatorContext } from '../operator.js';
import { overOperator } from '../over/over.js';
import { clockOperator } from '../time/clock-filter.js';
import { never } from '../time/due.js';
import { Expiry } from '../time/expiry.js';
import { holdOperator } from '../time/hold.js';
import { topOperator } from '../top.js';
import type { StageContext } from './stage-context.js';

/** The types of the rows that a stage sends. Those for an aggregate are combined first. */
export function sentTypes({ stages }: JobPlan, { next, fields }: Stage): readonly DataType[] {
  return next && stages[next.stage]?.head.kind === 'aggregate' ? combinedTypes : typesOf(fields);
}

/** `cursors` are those of the actor's feeds. */
export function assemble(
  stageContext: StageContext,
  cursors: readonly BucketCursor[],
  context: OperatorContext,
  out: Flow,
): Operator {
  const { stage, job } = stageContext;
  const receiver = stage.next && job.value.plan.stages[stage.next.stage]?.head;
  if (receiver?.kind !== 'aggregate') return operatorOf(stageContext, cursors, context, out);
  const { gather, flush } = combiner(receiver, context, out);
  const operator = operatorOf(stageContext, cursors, context, gather);
  return {
    start: async () => void (await operator.start?.().then(flush)),
    process: (arrivals) => operator.process(arrivals).then(flush),
    advance: async (watermark) => {
      const reached = (await operator.advance?.(watermark)) ?? watermark;
      await flush();
      return reached;
    },
    nextDue: () => operator.nextDue?.() ?? never,
    close: async () => operator.close?.(),
  };
}

function operatorOf(
  stageContext: StageContext,
  cursors: readonly BucketCursor[],
  context: OperatorContext,
  last: Flow,
): Operator {
  const { stage } = stageContext;
  const { head } = stage;
  const flow = stage.memo ? memoFlow(stage, context, context.state, last) : stepsFlow(stage.steps, context, last);
  switch (head.kind) {
    case 'read':
      return { process: (arrivals) => flowInOrder(arrivals, flow, context.pacer) };
    case 'values':
      return { start: async () => flow(await evaluated(head.rows, context)), process: async () => undefined };
    case 'aggregate':
      return (head.slices ? slicedOperator : aggregateOperator)(head, context, flow);
    case 'top':
      return topOperator(head, context, flow);
    case 'over':
      return overOperator(head, context, flow);
    case 'hold':
      return holdOperator(head, context, flow);
    case 'clock':
      return clockOperator(head, context, flow);
    case 'join': {
      const expiry = new Expiry(context.state);
      const join = joinOperator(head, sidesOf(head, 0, stageContext, cursors, { ...context, expiry }), context, flow);
      return head.sides[0].due ? { ...join, advance: (watermark) => expiry.advance(watermark) } : join;
    }
  }
}

/** `first` is the number of the join's first input. */
function sidesOf(
  spec: JoinSpec,
  first: number,
  stageContext: StageContext,
  cursors: readonly BucketCursor[],
  context: OperatorContext & { readonly expiry: Expiry },
): [Side, Side] {
  const sideOf = (which: 0 | 1, input: number): Side => {
    const side = spec.sides[which];
    const { table, nested } = side;
    if (nested) return joinedSide(side, nested, sidesOf(nested.spec, input, stageContext, cursors, context), context);
    if (!table) return (side.appends ? appendedSide : indexedSide)(spec, which, context, context.expiry);
    const own = stageContext.feeds.flatMap((feed, index) =>
      feed.input === input ? [[feed.bucket, present(cursors[index], 'a cursor')] as const] : [],
    );
    return new TableSide(side, table, new Map(own), context, stageContext.scratch);
  };
  return [sideOf(0, first), sideOf(1, first + inputsOfSide(spec.sides[0]).length)];
}

async function evaluated(rows: readonly (readonly Expr[])[], context: OperatorContext): Promise<Changes> {
  const changes = new Changes();
  for (const exprs of rows) {
    const [outcome] = callsUser(exprs) ? await outcomesOf(context.evaluateRemotely, exprs, [[]]) : [];
    try {
      changes.add(
        outcome ? valuesOf(outcome) : exprs.map((expr) => compileExpression(expr, context.evaluation)([])),
        1,
      );
    } catch (error) {
      context.reject([], [], 1, error);
    }
  }
  return changes;
}

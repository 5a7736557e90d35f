import { createHash } from 'node:crypto';
import { checkKeySize } from '@millrace/access';
import { paceEveryRows } from '@millrace/actor';
import { createWriteChecker } from '@millrace/merge';
import { type Row, rowUpgrader, typesOf, WriteOp } from '@millrace/model';
import { compileExpression, compilePredicate, unnester } from '@millrace/sql';
import { partialResultFlow } from '../aggregate/combiner.js';
import { exprsOfStep, type Step } from '../job-plan.js';
import { keyEncoder } from '../state/keys.js';
import { gateOf } from '../time/gate.js';
import { Emitter, type Flow, type FlowContext } from './changes.js';
import { lookupFlow } from './lookup.js';
import { asTest, callsUser, valuesOf } from './user-calls.js';

type RowStep = Exclude<Step, { kind: 'lookup' | 'fold' }>;
type RowFunction = (row: Row, weight: number, out: Emitter) => void;

/** Fuses steps. Each output row keeps the weight of the row that it came from, and a row that fails is left out. */
export function stepsFlow(steps: readonly Step[], context: FlowContext, last: Flow): Flow {
  return steps.reduceRight((next, step) => {
    if (step.kind === 'fold') return partialResultFlow(step.aggregate, context, next);
    if (step.kind === 'lookup') return lookupFlow(step, context, next);
    return (callsUser(exprsOfStep(step)) ? callingFlow : rowFlow)(step, context, next);
  }, last);
}

function rowFlow(step: RowStep, context: FlowContext, next: Flow): Flow {
  const apply = rowFunction(step, context);
  const out = new Emitter(next, context.pacer);
  return async ({ rows, weights }) => {
    for (let index = 0; index < rows.length; index++) {
      const weight = weights[index] as number;
      try {
        apply(rows[index] as Row, weight, out);
      } catch (error) {
        context.reject(step.input, rows[index] as Row, weight, error);
      }
      const mayPause = out.isFull ? weight > 0 || (weights[index + 1] ?? 0) < 0 : index % paceEveryRows === 0;
      if (mayPause && out.isStrained) await out.relieve();
    }
    await out.flush();
  };
}

/** As `rowFlow`, for a filter, a projection or an UNNEST that calls a user's function. */
function callingFlow(step: RowStep, context: FlowContext, next: Flow): Flow {
  const exprs = step.kind === 'filter' ? [asTest(step.condition)] : exprsOfStep(step);
  const rowsOf = completion(step, context);
  const out = new Emitter(next, context.pacer);
  return async ({ rows, weights }) => {
    let index = 0;
    for await (const outcomes of context.evaluateRemotely(exprs, rows)) {
      for (const outcome of outcomes) {
        const [row, weight] = [rows[index] as Row, weights[index++] as number];
        try {
          for (const each of rowsOf(row, valuesOf(outcome))) out.add(each, weight);
        } catch (error) {
          context.reject(step.input, row, weight, error);
        }
        if (out.isFull && (weight > 0 || (weights[index] ?? 0) < 0)) await out.relieve();
      }
    }
    await out.flush();
  };
}

/** What a step makes of a row, given the values of its expressions. */
function completion(step: RowStep, { evaluation }: FlowContext): (row: Row, values: Row) => Iterable<Row> {
  if (step.kind === 'filter') return (row, [holds]) => (holds ? [row] : []);
  if (step.kind !== 'unnest') return (_row, values) => [values];
  const operand = { kind: 'column', index: 0, type: step.operand.type } as const;
  const unnest = unnester({ ...step, operand }, step.added, evaluation);
  return (row, values) => Array.from(unnest(values), (each) => row.concat(each.slice(1)));
}

function rowFunction(step: RowStep, context: FlowContext): RowFunction {
  const { evaluation } = context;
  switch (step.kind) {
    case 'filter': {
      const holds = compilePredicate(step.condition, evaluation);
      return (row, weight, out) => {
        if (holds(row)) out.add(row, weight);
      };
    }
    case 'project': {
      const evaluators = step.exprs.map((expr) => compileExpression(expr, evaluation));
      return (row, weight, out) =>
        out.add(
          evaluators.map((evaluate) => evaluate(row)),
          weight,
        );
    }
    case 'unnest': {
      const unnest = unnester(step, step.added, evaluation);
      return (row, weight, out) => {
        for (const each of unnest(row)) out.add(each, weight);
      };
    }
    case 'check': {
      const { codec } = context.table(step.table);
      const [check, layOut] = [createWriteChecker(codec.table), rowUpgrader(step.columns, codec.columns, undefined)];
      return (row, weight, out) => {
        const write = { op: WriteOp.upsert, row: layOut(row) };
        check(write);
        checkKeySize(codec, write.row);
        out.add(row, weight);
      };
    }
    case 'gate': {
      const passes = gateOf(step, context);
      return (row, weight, out) => {
        if (passes(row, weight)) out.add(row, weight);
      };
    }
    case 'identify': {
      const encode = keyEncoder(typesOf(step.input), step.key);
      const digest = (row: Row): string => createHash('sha256').update(encode(row), 'latin1').digest('hex');
      return (row, weight, out) => out.add(row.with(-1, digest(row).slice(0, 32)), weight);
    }
  }
}

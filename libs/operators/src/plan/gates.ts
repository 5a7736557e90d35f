// A stage that forgets by the watermark must get no late row, so a gate stands before it.
import { columnUses, type Expr, isDeterministic, substitute } from '@millrace/sql';
import type { Due, GateStep, Step, TimeDomain } from '../job-plan.js';
import type { Timing } from './settings.js';
import { memoOf } from './stages.js';
import { type Branch, columnAt, columnsOf, isRepeatable, retracts, type Stream } from './stream.js';
import { overlapOf } from './times.js';

export interface Closer {
  readonly domain: TimeDomain;
  readonly due: Due;
}

/** The edges of windows among some columns, if the job closes windows. */
export function windowsAmong({ facts }: Stream, columns: readonly number[], { closes }: Timing): Closer | undefined {
  const edges = columns.flatMap((column) => {
    const time = facts[column]?.time;
    return closes && time?.isWindow ? [{ column, ...time }] : [];
  });
  const domain = edges[0]?.domain;
  const due = edges.filter((edge) => edge.domain === domain).map(({ column, delayMs }) => ({ column, delayMs }));
  return domain && { domain, due };
}

export function gated(stream: Stream, due: Due, lenient?: Expr): Stream {
  const times = due.map(({ column, delayMs }) => ({ expr: columnAt(stream.fields, column), delayMs }));
  return gatedBy(stream, { kind: 'gate', times, lenient });
}

export function gatedBy(stream: Stream, body: GateStep): Stream {
  const gate = { ...body, input: stream.fields };
  const withGate = (branch: Branch): Branch => ({
    ...branch,
    steps: lowered(branch.steps, gate, memoOf(branch, true) !== undefined),
  });
  // A row whose retraction is late stays beside the one that replaces it.
  return { ...stream, branches: stream.branches.map(withGate), keys: retracts(stream) ? [] : stream.keys };
}

/**
 * Moves a gate before the projections that end the steps, so that a late row is reported as it was read. It also goes
 * before the row's copying to its windows, so that the row counts in all of them or in none. A memo
 * covers only the steps before the gate.
 */
function lowered(steps: readonly Step[], gate: Step & GateStep, hasMemo: boolean): Step[] {
  const last = steps.at(-1);
  const sources = last && (!hasMemo || isRepeatable(last)) ? sourcesOf(last, steps.some(copiesToWindows)) : undefined;
  const used = [...gate.times.map(({ expr }) => expr), ...(gate.lenient ? [gate.lenient] : [])].flatMap((expr) =>
    columnUses(expr),
  );
  if (!last || !sources || !used.every((index) => sources[index] && isDeterministic(sources[index])))
    return [...steps, gate];
  const times = gate.times.map(({ expr, delayMs }) => ({ expr: substitute(expr, sources), delayMs }));
  const lenient = gate.lenient && substitute(gate.lenient, sources);
  return [...lowered(steps.slice(0, -1), { kind: 'gate', times, lenient, input: last.input }, hasMemo), last];
}

function copiesToWindows(step: Step): boolean {
  const overlap = step.kind === 'unnest' && !step.ordinality && overlapOf(step.operand);
  return overlap ? overlap.step < overlap.size : false;
}

/** A step's output as expressions over its input. A row's first window stands for all of them. */
function sourcesOf(step: Step, followsCopying: boolean): readonly Expr[] | undefined {
  if (step.kind === 'project') return step.exprs;
  if (!copiesToWindows(step)) return followsCopying && step.kind !== 'gate' ? columnsOf(step.input) : undefined;
  if (step.kind !== 'unnest' || step.operand.type.kind !== 'ARRAY') return undefined;
  const one: Expr = { kind: 'literal', type: { kind: 'BIGINT' }, value: 1n };
  return [
    ...columnsOf(step.input),
    { kind: 'call', name: 'ITEM', type: step.operand.type.element, args: [step.operand, one] },
  ];
}

// What the planner knows of the rows at one point of a job, and how row-by-row steps change that.
import { type DataType, type Field, isInteger, isText, MillraceError, widening } from '@millrace/model';
import { type Expr, fieldsFor, isDeterministic, isIdentity, substitute } from '@millrace/sql';
import { exprsOfStep, type Head, type Route, type Step, type StepBody, type TimeDomain } from '../job-plan.js';
import { projectedTime, type TimeFacts, timeOf } from './times.js';

/** What is known of a column. Columns with the same `id` determine each other. */
export interface Facts {
  readonly id: symbol;
  readonly notNull?: boolean;
  /** It holds the time at which the row was processed. */
  readonly isClock?: boolean;
  /** The table function under which each of its values covers the one before. */
  readonly grows?: string | undefined;
  readonly time?: TimeFacts | undefined;
}

/**
 * Ids of columns. No two rows agree on them at any moment, and all changes that agree on them come from one actor, each
 * retraction before the insertion that replaces it.
 */
export type Key = readonly symbol[];

/** A stage that may still get steps. */
export interface Branch {
  readonly actors: number;
  readonly head: Head;
  readonly headFields: readonly Field[];
  readonly steps: readonly Step[];
  readonly retracts: boolean;
  /** The stages that send to it, by input. */
  readonly feeders: readonly Feeder[];
  /** For a join: the places of its key that pick the actor. */
  readonly spread?: readonly number[];
  /** Set for a changelog whose retractions cannot be used as they are: the head's columns that identify a row. */
  readonly loose?: { readonly key: readonly number[]; readonly why: 'wal' | 'start' } | undefined;
  /** Its head needs this watermark from its feeders. */
  readonly closesBy?: TimeDomain | undefined;
}

export interface Feeder {
  readonly stream: Stream;
  readonly input: number;
  readonly route: Route;
}

export interface Stream {
  /** More than one after UNION ALL. */
  readonly branches: readonly Branch[];
  readonly fields: readonly Field[];
  readonly facts: readonly Facts[];
  readonly keys: readonly Key[];
  /** After a FULL JOIN: what the COALESCE of two columns is. */
  readonly merged?: readonly { readonly pair: readonly symbol[]; readonly facts: Facts }[] | undefined;
  /** A table's event time, which may be computed from several columns. */
  readonly eventTime?: { readonly expr: Expr; readonly time: TimeFacts } | undefined;
}

export function refusal(reason: string): MillraceError {
  return new MillraceError('UNSUPPORTED', `the query cannot run continuously: ${reason}`);
}

export function unknown(): Facts {
  return { id: Symbol() };
}

export function retracts({ branches }: Stream): boolean {
  return branches.some((branch) => branch.retracts);
}

export function columnAt(fields: readonly Field[], index: number): Expr {
  return { kind: 'column', index, type: (fields[index] as Field).type };
}

export function columnsOf(fields: readonly Field[]): Expr[] {
  return fields.map((_, index) => columnAt(fields, index));
}

export function idsAt({ facts }: Pick<Stream, 'facts'>, columns: readonly number[]): symbol[] {
  return columns.map((column) => (facts[column] as Facts).id);
}

/** The columns of the shortest key that lies within `columns`. */
export function keyWithin(
  stream: Stream,
  columns: readonly number[] = [...stream.fields.keys()],
): number[] | undefined {
  const ids = idsAt(stream, columns);
  const [key] = stream.keys.filter((each) => each.every((id) => ids.includes(id))).sort((a, b) => a.length - b.length);
  return key && [...new Set(key)].map((id) => columns[ids.indexOf(id)] as number);
}

/** A stream of one new stage. */
export function opened(
  branch: Omit<Branch, 'steps' | 'headFields'>,
  shape: Pick<Stream, 'fields' | 'facts' | 'keys' | 'merged' | 'eventTime'>,
): Stream {
  return { ...shape, branches: [{ ...branch, steps: [], headFields: shape.fields }] };
}

export function withStep(stream: Stream, body: StepBody, shape: Partial<Omit<Stream, 'branches'>> = {}): Stream {
  const step = { ...body, input: stream.fields };
  const branches = stream.branches.map((branch) => ({ ...branch, steps: fused(branch.steps, step) }));
  return { ...stream, ...shape, branches };
}

/** A projection that only picks columns is merged into the one after it. */
function fused(steps: readonly Step[], step: Step): Step[] {
  const last = steps.at(-1);
  if (step.kind !== 'project' || last?.kind !== 'project' || last.exprs.some(({ kind }) => kind !== 'column')) {
    return [...steps, step];
  }
  const exprs = step.exprs.map((expr) => substitute(expr, last.exprs));
  return steps.with(-1, { kind: 'project', exprs, input: last.input });
}

export function projected(stream: Stream, exprs: readonly Expr[], names: readonly string[] = []): Stream {
  const fields = fieldsFor(stream, exprs, names);
  if (isIdentity(exprs, stream.fields.length)) return { ...stream, fields };
  const facts = exprs.map((expr) => factsOf(stream, expr));
  return withStep(stream, { kind: 'project', exprs }, { fields, facts, eventTime: projectedTime(stream, exprs) });
}

/** Adds those of `exprs` that are no columns yet, and says where each is. */
export function extended(stream: Stream, exprs: readonly Expr[]): [Stream, number[]] {
  const all = columnsOf(stream.fields);
  const places = exprs.map((expr) => (expr.kind === 'column' ? expr.index : all.push(expr) - 1));
  return [projected(stream, all), places];
}

export function factsOf(stream: Stream, expr: Expr): Facts {
  return { ...valueFactsOf(stream, expr), time: timeOf(stream, expr) };
}

function valueFactsOf(stream: Stream, expr: Expr): Facts {
  const inner = uncast(expr);
  if (inner.kind === 'column') return stream.facts[inner.index] as Facts;
  if (inner.kind === 'literal') return { ...unknown(), notNull: inner.value !== null };
  if (inner.kind !== 'call') return unknown();
  if (inner.name !== 'COALESCE') return { ...unknown(), isClock: inner.name === 'PROCTIME' };
  const args = inner.args.map((arg) => valueFactsOf(stream, arg));
  const merged = stream.merged?.find(
    ({ pair }) => args.length === 2 && pair.every((id) => args.some((arg) => arg.id === id)),
  );
  return merged?.facts ?? { ...unknown(), notNull: args.some(({ notNull }) => notNull) };
}

/** Without the casts that keep distinct values apart, and in their order. */
export function uncast(expr: Expr): Expr {
  if (expr.kind === 'call' && expr.name === 'BITMAP_TO_BYTES') return uncast(expr.args[0] as Expr);
  if (expr.kind !== 'cast' || expr.mode === 'try') return expr;
  const both = (test: (type: DataType) => boolean): boolean => test(expr.operand.type) && test(expr.type);
  const isExact = widening(expr.operand.type, expr.type) || both(isInteger) || (expr.mode === 'assign' && both(isText));
  return isExact ? uncast(expr.operand) : expr;
}

export function isRepeatable(step: Step): boolean {
  return step.kind !== 'lookup' && exprsOfStep(step).every(isDeterministic);
}

import type { DataType, Row, Value } from '@millrace/model';
import { aggregateOf, foldFactory, jobStateOf, type Summary } from '@millrace/sql';
import type { AggregateSpec, CallSpec } from '../job-plan.js';
import { type Accumulator, summaryAccumulator } from './accumulator.js';
import { distinctAccumulator, sortedAccumulator } from './multisets.js';

export interface CompiledCall {
  /** What a row brings to the aggregate; undefined when it is skipped. Throws for a value that cannot be added. */
  readonly read: (row: Row) => Value | undefined;
  readonly accumulator: Accumulator;
}

export function compileCalls({ input, calls, retracts }: AggregateSpec): CompiledCall[] {
  return calls.map((spec) => {
    const state = jobStateOf(spec.call, retracts);
    const summary = state.kind === 'distinct' ? state.summary : state.kind === 'summary' ? state : undefined;
    const order = !summary || summary.isOrdered ? spec.order : [];
    const columns = [...spec.args, ...order.map(({ column }) => column)];
    const types = columns.map((column) => input[column]?.type as DataType);
    const read = readerOf(spec, columns, summary?.admit);
    if (state.kind === 'summary') return { read, accumulator: summaryAccumulator(state) };
    if (state.kind === 'distinct') return { read, accumulator: distinctAccumulator(state, types) };
    const values = { types, argumentCount: spec.args.length, isDistinct: spec.call.distinct, retracts };
    return { read, accumulator: sortedAccumulator(state, values, foldFactory(spec.call)) };
  });
}

/** Whether a call's state grows with its values. */
export function storesValues({ call }: CallSpec, retracts: boolean): boolean {
  const state = jobStateOf(call, retracts);
  return state.kind === 'distinct' || (state.kind === 'sorted' && (retracts || state.wanted === undefined));
}

/** A value is the only one of `columns`, or else a row of them. */
export function readerOf(
  { call, args, filter }: CallSpec,
  columns: readonly number[],
  admit: Summary['admit'],
): CompiledCall['read'] {
  const required = aggregateOf(call).keepsNulls?.(call) ? [] : args;
  const [only] = columns;
  const pick =
    only !== undefined && columns.length === 1
      ? (row: Row): Value => row[only] as Value
      : (row: Row): Value => columns.map((column) => row[column] as Value);
  return (row) => {
    if (filter !== undefined && row[filter] !== true) return undefined;
    for (const column of required) if (row[column] === null) return undefined;
    return admit ? admit(pick(row)) : pick(row);
  };
}

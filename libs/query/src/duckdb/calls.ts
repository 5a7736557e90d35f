import { heldType } from '@millrace/duckdb';
import { type DataType, type Row, typesOf, type Value } from '@millrace/model';
import { type AggregateCall, aggregateOf, type DuckDbForm, type Expr, filtered, rowArgumentsOf } from '@millrace/sql';
import { type Flow, inJavaScript } from '../flow.js';
import { mapRows } from '../pages.js';
import { isOpaque } from './columns.js';
import type { Operands } from './operands.js';

export interface Part {
  readonly sql: string;
  readonly type: DataType;
  /** The aggregate that makes it from its own results for smaller groups. */
  readonly merge?: string;
}

/** One output column of a DuckDB step. With `finish`, it is made from several, starting at `row[at]`. */
export interface Output {
  readonly parts: readonly Part[];
  readonly type: DataType;
  readonly finish?: (row: Row, at: number) => Value;
}

const always: Expr = { kind: 'literal', type: { kind: 'BOOLEAN' }, value: true };

export function plainOutput(sql: string, type: DataType): Output {
  return { parts: [{ sql, type }], type };
}

/** Undefined unless DuckDB computes the aggregate exactly. */
export function duckDbFormOf(call: AggregateCall): DuckDbForm | undefined {
  const hasNested = call.args.some(({ type }) => isOpaque(type));
  return aggregateOf(call).duckDb?.(call, hasNested);
}

/** `over` is the window clause, if there is one. */
export function aggregateOutput(
  call: AggregateCall,
  form: DuckDbForm,
  operands: Pick<Operands, 'value'>,
  over = '',
): Output {
  const given = call.args.length > 0 ? rowArgumentsOf(call) : [always];
  const args = given.map((arg) => operands.value(filtered(arg, call.filter)));
  const { finish } = form;
  const parts = form.parts.map(({ aggregate, of, type, merge }) => {
    const sql = `${aggregate}(${call.distinct ? 'DISTINCT ' : ''}${of?.(...args) ?? args.join(', ')})${over}`;
    return { sql: finish ? sql : `CAST(${sql} AS ${heldType(type)})`, type, merge };
  });
  return { parts, type: call.type, finish };
}

/** Turns a flow of the outputs' parts into one of the outputs. */
export function finished(flow: Flow, outputs: readonly Output[]): Flow {
  if (!outputs.some(({ finish }) => finish)) return flow;
  let next = 0;
  const readers = outputs.map(({ parts, finish }) => {
    const at = next;
    next += parts.length;
    return (row: Row): Value => (finish ? finish(row, at) : (row[at] as Value));
  });
  const types = typesOf(outputs);
  return inJavaScript(flow, { types }, (pages) => mapRows(pages, (row) => readers.map((read) => read(row))));
}

import type { Link } from '@millrace/access';
import type { DataType, TableName } from '@millrace/model';
import type { Warehouse } from '@millrace/paimon';
import type { EvaluationContext } from '@millrace/sql';
import type { Database } from './duckdb/database.js';
import type { Pages } from './pages.js';

/** What one execution of a plan works with. */
export interface Run {
  readonly link: Link;
  readonly evaluation: EvaluationContext;
  /** The rows of `t$rejected`. */
  rejected(table: TableName): Pages;
  /** The query's own DuckDB, which is opened at the first call. */
  database(): Promise<Database>;
  warehouse(): Warehouse;
  /** The cluster's identity. */
  readonly cluster: string;
  /** Takes something to do when the query is over. */
  defer(close: () => Promise<void>): void;
}

interface Step {
  readonly types: readonly DataType[];
  readonly inputs: readonly Flow[];
  /** Its line in EXPLAIN; absent for a step that only prepares or finishes another. */
  readonly label?: () => string;
  readonly isLakeScan?: boolean;
}

/** Rows that JavaScript makes. */
export interface RowFlow extends Step {
  readonly engine: 'JavaScript';
  pages(run: Run): Pages;
  /** The same rows from DuckDB, which a step there takes instead: a scan's columns reach it without becoming rows. */
  readonly twin?: SqlFlow | undefined;
}

/** Rows that DuckDB makes. `sql` first loads what the query reads. The query's columns are c0, c1 and so on. */
export interface SqlFlow extends Step {
  readonly engine: 'DuckDB';
  sql(run: Run): Promise<string>;
}

/**
 * A step of a batch query, with the engine chosen. Making one runs nothing. Any flow can be read either way, so rows
 * cross between the engines exactly where neighbouring steps differ.
 */
export type Flow = RowFlow | SqlFlow;

export async function* pagesOf(flow: Flow, run: Run): Pages {
  if (flow.engine === 'JavaScript') yield* flow.pages(run);
  else yield* (await run.database()).read(await flow.sql(run), flow.types);
}

/** The flow itself or its twin, if either is DuckDB's. */
export function sqlFlowOf(flow: Flow): SqlFlow | undefined {
  return flow.engine === 'DuckDB' ? flow : flow.twin;
}

/** What follows FROM to read the flow. */
export async function sourceOf(flow: Flow, run: Run): Promise<string> {
  if (flow.engine === 'DuckDB') return `(${await flow.sql(run)})`;
  return (await run.database()).load(flow.pages(run), flow.types);
}

/** A step that changes one input's pages in JavaScript. */
export function inJavaScript(
  input: Flow,
  step: Omit<Step, 'inputs'>,
  change: (pages: Pages, run: Run) => Pages,
): RowFlow {
  return { ...step, engine: 'JavaScript', inputs: [input], pages: (run) => change(pagesOf(input, run), run) };
}

/** A step that queries one input in DuckDB. */
export function inDuckDb(input: Flow, step: Omit<Step, 'inputs'>, query: (source: string) => string): SqlFlow {
  return { ...step, engine: 'DuckDB', inputs: [input], sql: async (run) => query(await sourceOf(input, run)) };
}

export function readsLake({ isLakeScan = false, inputs }: Flow): boolean {
  return isLakeScan || inputs.some(readsLake);
}

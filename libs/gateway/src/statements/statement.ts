import type { ClusterContext } from '@millrace/cluster';
import type { LakeHistory } from '@millrace/lake';
import type { Field, Row, TableDescriptor } from '@millrace/model';
import type { QueryEngine } from '@millrace/query';
import { STRING, type Statement, type StatementOf } from '@millrace/sql';
import type { FunctionRunner } from '@millrace/udf';
import type { OpenTables } from '../open-tables.js';
import type { Session } from './session.js';

/** What the node gives the gateway. */
export interface GatewayServices {
  readonly cluster: ClusterContext;
  readonly functions: FunctionRunner;
  readonly queries: QueryEngine;
  readonly history: LakeHistory;
}

export interface StatementContext extends GatewayServices {
  readonly tables: OpenTables;
  readonly session: Session;
  /** Staging tables that queries read in place of the views which they will replace, by those views' lineages. */
  readonly standIns?: ReadonlyMap<string, TableDescriptor>;
  /** What to tell the user besides the result. */
  readonly notices: string[];
  /** Aborts when the result is no longer wanted. */
  readonly signal: AbortSignal;
}

export interface StatementResult {
  readonly columns: readonly Field[];
  /** Read at most once, as the user pages through the result, and closed early if the user goes away. */
  readonly pages: Iterable<readonly Row[]> | AsyncIterable<readonly Row[]>;
  /** Set when the pages follow changes and never end. They must then yield, if only an empty page, every second. */
  readonly streaming?: boolean;
}

export type Handlers<Kind extends Statement['kind']> = {
  readonly [K in Kind]: (
    statement: StatementOf<K>,
    context: StatementContext,
  ) => StatementResult | Promise<StatementResult>;
};

/** A result of one column of text. */
export function listResult(name: string, values: readonly string[]): StatementResult {
  return { columns: [{ name, type: STRING }], pages: [values.map((value) => [value])] };
}

/** The result of a statement that has nothing to report. */
export const ok: StatementResult = listResult('result', ['OK']);

/** The result of a statement that writes rows. */
export function affected(count: number): StatementResult {
  return { columns: [{ name: 'affected rows', type: { kind: 'BIGINT' } }], pages: [[[BigInt(count)]]] };
}

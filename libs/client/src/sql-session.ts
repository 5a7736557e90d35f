import { randomUUID } from 'node:crypto';
import { throwIfStopped } from '@millrace/async';
import type { Bus } from '@millrace/bus';
import { defaultDatabase, MillraceError, type Plain } from '@millrace/model';
import { callGateway } from './gateway-call.js';
import type { ColumnInfo } from './table.js';

/** Each holds for one call, and leaves the session as it is. */
export interface SqlOptions {
  /** The current database, until a statement changes it. By default it is the session's. */
  readonly database?: string | undefined;
  readonly mode?: 'batch' | 'streaming' | undefined;
  /** Cancels the statement. */
  readonly signal?: AbortSignal | undefined;
}

/** The result of a script's last statement, or a page of it. */
export interface SqlResult {
  readonly columns: readonly ColumnInfo[];
  readonly rows: Plain[][];
  /** What the statements had to say, such as options that have no effect here. */
  readonly notices: readonly string[];
  /** Set when the pages follow changes and never end by themselves. The first column is then `op`. */
  readonly streaming: boolean;
}

interface SqlReply extends Partial<Omit<SqlResult, 'rows'>> {
  readonly rows?: Plain[][];
  readonly next?: string;
  readonly session?: Plain;
}

/** Statements that share what USE, SET and CREATE TEMPORARY VIEW establish. The server keeps none of it. */
export class SqlSession {
  #state: Plain | undefined;

  constructor(
    private readonly bus: Bus,
    private readonly deadlineMs: number,
    private readonly closed: AbortSignal,
    private readonly database: string | undefined,
  ) {}

  /** Runs statements, and gathers every row of the last. */
  async sql(text: string, options: SqlOptions = {}): Promise<SqlResult> {
    let result: SqlResult | undefined;
    for await (const page of this.pages(text, options)) {
      if (page.streaming) throw new MillraceError('BAD_REQUEST', 'a streaming query never ends; read it with `pages`');
      if (!result) result = page;
      else for (const row of page.rows) result.rows.push(row);
    }
    return result as SqlResult;
  }

  /** Runs statements, and yields the result of the last a page at a time. Leaving the loop ends the query. */
  async *pages(text: string, { database, mode, signal }: SqlOptions = {}): AsyncGenerator<SqlResult> {
    const subject = this.bus.subjects.of('sql');
    const ask = (body: object, isRepeatable: boolean): Promise<SqlReply> =>
      callGateway(this.bus, {
        subject,
        body,
        isRepeatable,
        deadlineMs: this.deadlineMs,
        signal: signal ?? this.closed,
      });
    const sessionDatabase = this.#state === undefined ? (this.database ?? defaultDatabase) : undefined;
    // The server would drop a cursor after a while anyway, and stop a query at its time limit.
    const tell = (body: object): Promise<unknown> =>
      callGateway(this.bus, {
        subject,
        body,
        isRepeatable: false,
        deadlineMs: 1000,
        signal: AbortSignal.timeout(1000),
      }).catch(() => undefined);
    const id = signal && randomUUID();
    const request = {
      sql: text,
      database: database ?? sessionDatabase,
      mode,
      session: this.#state,
      sessionDatabase,
      id,
    };
    let reply = await ask(request, false).catch(async (error: unknown) => {
      if (signal?.aborted) await tell({ cancel: id });
      throw error;
    });
    this.#state = reply.session ?? this.#state;
    const { columns = [], streaming = false } = reply;
    try {
      for (;;) {
        yield { columns, streaming, rows: reply.rows ?? [], notices: reply.notices ?? [] };
        if (reply.next === undefined) return;
        throwIfStopped(signal);
        reply = await ask({ cursor: reply.next }, true);
      }
    } finally {
      if (reply.next !== undefined) await tell({ cursor: reply.next, close: true });
    }
  }
}

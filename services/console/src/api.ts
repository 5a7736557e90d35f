import { type BucketStatus, type Client, type ConnectOptions, connect } from '@millrace/client';
import { checkName, isObject, MillraceError, qualifiedName, type TableName } from '@millrace/model';
import type { Calls, Dashboard, ResultPage } from './browser/protocol.js';
import { boundedPages, cellOf } from './results.js';

export interface ConsoleSources {
  /** The console is a client of the cluster, with the node's credentials. It connects when it is first used. */
  readonly connection: ConnectOptions;
  readonly dashboard: Dashboard | undefined;
  buckets(table: TableName): Promise<BucketStatus[]>;
}

const statementsMax = 64;

/** What the pages ask of a node. Requests are JSON of any shape. */
export class ConsoleApi {
  #connecting: Promise<Client> | undefined;
  #statements = 0;

  constructor(private readonly sources: ConsoleSources) {}

  readonly calls: { readonly [Name in keyof Calls]: (request: unknown) => Promise<Calls[Name]['reply']> } = {
    dashboard: async () => this.sources.dashboard ?? null,
    buckets: async (request) => this.sources.buckets(tableOf(request)),
    table: async (request) => (await this.#client()).table(qualifiedName(tableOf(request))).describe(),
    lookup: async (request) => {
      const table = (await this.#client()).table(qualifiedName(tableOf(request)));
      const key = memberOf(request, 'key');
      if (!isObject(key)) throw new MillraceError('BAD_REQUEST', "'key' must be an object");
      const row = await table.lookup(key);
      return row && Object.entries(row).map(([name, value]) => [name, cellOf(value)]);
    },
  };

  /** Runs statements in a session of their own. `signal` cancels them. */
  async *sql(request: unknown, signal: AbortSignal): AsyncGenerator<ResultPage> {
    const [text, database] = [textOf(request, 'sql'), textOf(request, 'database', 'default')];
    const mode = memberOf(request, 'mode');
    if (mode !== undefined && mode !== 'batch' && mode !== 'streaming')
      throw new MillraceError('BAD_REQUEST', "'mode' must be 'batch' or 'streaming'");
    if (this.#statements >= statementsMax)
      throw new MillraceError('OVERLOADED', `this node's console already runs ${statementsMax} statements`);
    this.#statements++;
    try {
      yield* boundedPages((await this.#client()).session().pages(text, { database, mode, signal }));
    } finally {
      this.#statements--;
    }
  }

  async close(): Promise<void> {
    await (await this.#connecting?.catch(() => undefined))?.close();
  }

  #client(): Promise<Client> {
    this.#connecting ??= connect(this.sources.connection).catch((error: unknown) => {
      this.#connecting = undefined;
      throw error;
    });
    return this.#connecting;
  }
}

function memberOf(request: unknown, name: string): unknown {
  if (isObject(request)) return request[name];
  throw new MillraceError('BAD_REQUEST', 'the body must be a JSON object');
}

function textOf(request: unknown, name: string, fallback?: string): string {
  const value = memberOf(request, name) ?? fallback;
  if (typeof value === 'string') return value;
  throw new MillraceError('BAD_REQUEST', `'${name}' must be a string`);
}

function tableOf(request: unknown): TableName {
  const database = textOf(request, 'database');
  checkName('database', database);
  return { database, name: textOf(request, 'name') };
}

import { setMaxListeners } from 'node:events';
import type { Link } from '@millrace/access';
import { Bus, type BusOptions, type ClusterStatus, remoteCaller } from '@millrace/bus';
import {
  type Clock,
  checkName,
  defaultDatabase,
  MillraceError,
  type PlainObject,
  systemClock,
  type TableName,
} from '@millrace/model';
import { remoteDirectory } from './directory.js';
import { callGateway } from './gateway-call.js';
import { type SqlOptions, type SqlResult, SqlSession } from './sql-session.js';
import { Table, type TableOptions } from './table.js';

export interface ConnectOptions extends BusOptions {
  /** The database of names that give none; `default` by default. */
  readonly database?: string | undefined;
  /** For how long a call is retried while the cluster cannot answer; 30 seconds by default. */
  readonly timeoutMs?: number | undefined;
  /** The clock by which cached rows expire. */
  readonly clock?: Clock | undefined;
}

/** Shared `Table` objects; beyond this the oldest is let go, and keeps working for whoever holds it. */
const sharedTablesMax = 1024;

export async function connect(options: ConnectOptions = {}): Promise<Client> {
  return new Client(await Bus.connect(options), options);
}

/** A connection to a Millrace cluster. */
export class Client {
  readonly #abort = new AbortController();
  readonly #link: Link;
  readonly #tables = new Map<string, Table>();

  constructor(
    private readonly bus: Bus,
    private readonly options: ConnectOptions,
  ) {
    setMaxListeners(0, this.#abort.signal);
    const route = { caller: remoteCaller(bus), deadlineMs: options.timeoutMs ?? 30_000, signal: this.#abort.signal };
    this.#link = { ...route, directory: remoteDirectory(route) };
  }

  /** The table `name` or `database.name`. Nothing is sent until it is used. Without options, calls share one object. */
  table<R extends object = PlainObject>(name: string, options?: TableOptions): Table<R> {
    const open = (): Table =>
      new Table(this.bus, this.#link, this.#parse(name), options ?? {}, this.options.clock ?? systemClock);
    const table = (options ? undefined : this.#tables.get(name)) ?? open();
    if (!options) this.#tables.set(name, table);
    if (this.#tables.size > sharedTablesMax) this.#tables.delete(this.#tables.keys().next().value as string);
    return table as unknown as Table<R>;
  }

  /** Runs statements in a session of their own, and gathers every row of the last. */
  sql(text: string, options?: SqlOptions): Promise<SqlResult> {
    return this.session().sql(text, options);
  }

  session(): SqlSession {
    return new SqlSession(this.bus, this.#link.deadlineMs, this.#abort.signal, this.options.database);
  }

  status(): Promise<ClusterStatus> {
    const { deadlineMs, signal } = this.#link;
    const subject = this.bus.subjects.of('status');
    return callGateway(this.bus, { subject, body: {}, isRepeatable: true, deadlineMs, signal });
  }

  /** Ends feeds and fails the calls that are under way, so await your writes first. */
  async close(): Promise<void> {
    this.#abort.abort(new MillraceError('CLOSED', 'the client is closed'));
    await this.bus.close();
  }

  #parse(text: string): TableName {
    const dot = text.indexOf('.');
    const database = dot < 0 ? (this.options.database ?? defaultDatabase) : text.slice(0, dot);
    const name = text.slice(dot + 1);
    checkName('database', database);
    checkName('table', name);
    return { database, name };
  }
}

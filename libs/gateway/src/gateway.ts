import { Allowance } from '@millrace/actor';
import { Notifier } from '@millrace/async';
import {
  type ClusterRequest,
  decodeBody,
  encodeBody,
  formatOf,
  headersFor,
  type Message,
  type Subscription,
  type TableRequest,
} from '@millrace/bus';
import {
  type BodyFormat,
  hasCode,
  isObject,
  lineageOf,
  MillraceError,
  type Plain,
  qualifiedName,
  type TableDescriptor,
} from '@millrace/model';
import { metrics, type Step, startEntry } from '@millrace/telemetry';
import { Cancellations } from './cancellations.js';
import { Cursors, looksLikeCursor } from './cursors.js';
import { type OpenTable, OpenTables } from './open-tables.js';
import { type PagedReply, rowTooLarge } from './pager.js';
import { runSql } from './statements/run.js';
import { demandText } from './statements/session.js';
import type { GatewayServices } from './statements/statement.js';
import { fullStatus } from './status.js';
import { lookUpMany, lookUpOne, lookUpPrefix, lookupBytes } from './table-reads.js';
import { deleteRows, writeRows } from './table-writes.js';

/** A request that is being served. */
interface Call {
  readonly request: Message;
  readonly format: BodyFormat;
  readonly step: Step | undefined;
}

interface TableCall extends Call {
  readonly table: TableDescriptor;
  readonly open: OpenTable;
}

const queueGroup = 'millrace';

/** Requests that are being served. One counts as its body plus `requestOverheadBytes`. */
const requestBytesMax = 128 * 1024 * 1024;
const requestOverheadBytes = 1024;
/** How long a stopping node waits for the requests that it has taken. */
const drainMsMax = 10_000;
const heartbeatEveryMs = 1000;

/** Answers the public subjects. Every node runs one, and NATS gives each request to one of them. */
export class Gateway {
  readonly #subscriptions: Subscription[];
  readonly #allowance = new Allowance("the node's space for requests", requestBytesMax);
  readonly #answered = new Notifier();
  readonly #cursors: Cursors;
  readonly #cancellations: Cancellations;
  readonly #tables: OpenTables;

  readonly #clusterHandlers: Record<ClusterRequest, (call: Call) => Promise<Uint8Array>> = {
    sql: ({ request, format }) => this.#sql(request, decodeBody(request.data, format), format),
    status: async ({ format }) => encodeBody(await fullStatus(this.services.cluster), format),
  };

  readonly #tableHandlers: Record<TableRequest, (call: TableCall) => Promise<Uint8Array>> = {
    write: async ({ open, request, format, step }) => encodeBody(await writeRows(open, request, step), format),
    delete: async ({ open, request, format, step }) =>
      encodeBody(await deleteRows(open, decodeBody(request.data, format), request, step), format),
    lookup: (call) => this.#read(call, (body) => this.#lookUp(call, body, false)),
    resolve: (call) => this.#read(call, (body) => this.#lookUp(call, body, true)),
    prefix: (call) =>
      this.#read(call, (body) => this.#page(call.request, lookUpPrefix(call.open.ref, body), call.format)),
  };

  constructor(private readonly services: GatewayServices) {
    const { bus } = services.cluster;
    this.#cursors = new Cursors(services.cluster);
    this.#cancellations = new Cancellations(services.cluster);
    this.#tables = new OpenTables(services.cluster);
    const ofTables = Object.keys(this.#tableHandlers).map((verb) => `${verb}.>`);
    this.#subscriptions = [...Object.keys(this.#clusterHandlers), ...ofTables].map((rest) =>
      bus.subscribe(bus.subjects.of(rest), (request) => void this.#serve(request), queueGroup),
    );
  }

  /** Takes no more requests, and answers those that it has. */
  async close(): Promise<void> {
    const deadline = performance.now() + drainMsMax;
    await Promise.all(this.#subscriptions.map((subscription) => subscription.drain()));
    this.#cursors.closeAll();
    while (this.#allowance.bytes > 0 && performance.now() < deadline) await this.#answered.wait(100);
  }

  async #serve(request: Message): Promise<void> {
    const { bus } = this.services.cluster;
    const format = formatOf(request);
    const bytes = request.data.length + requestOverheadBytes;
    const step = this.#trace(request);
    const heartbeat = this.#heartbeat(request);
    let reply: Uint8Array;
    metrics.requests.add(1);
    try {
      this.#allowance.take(bytes);
      reply = await this.#answer({ request, format, step }).finally(() => this.#allowance.give(bytes));
      if (reply.length > bus.payloadBytesMax) throw rowTooLarge(reply.length, bus.payloadBytesMax);
      step?.end();
    } catch (error) {
      step?.end(error);
      reply = this.#refusal(request, MillraceError.from(error), format);
    }
    clearInterval(heartbeat);
    bus.respond(request, reply, headersFor(format));
    this.#answered.notify();
  }

  /** Lets a sender that asks for it tell a long statement from a lost node. */
  #heartbeat(request: Message): NodeJS.Timeout | undefined {
    if (request.header('Millrace-Heartbeat') !== 'true') return undefined;
    return setInterval(() => this.services.cluster.bus.respond(request, new Uint8Array()), heartbeatEveryMs).unref();
  }

  #trace(request: Message): Step | undefined {
    const [verb] = this.services.cluster.bus.subjects.tokensOf(request.subject);
    const attributes = () => ({ 'messaging.system': 'nats', 'messaging.destination.name': request.subject });
    return startEntry(`gateway.${verb}`, 'server', request.header('traceparent'), attributes);
  }

  /** Up to the point where a write is queued nothing is awaited, so one connection's writes keep their order. */
  async #answer(call: Call): Promise<Uint8Array> {
    const { cluster } = this.services;
    const [verb, ...names] = cluster.bus.subjects.tokensOf(call.request.subject);
    if (names.length === 0) return this.#clusterHandlers[verb as ClusterRequest](call);
    const [database, name, ...extra] = names;
    if (database === undefined || name === undefined || extra.length > 0) {
      throw new MillraceError(
        'BAD_REQUEST',
        `the subject must be ${cluster.bus.subjects.of(`${verb}.<database>.<table>`)}`,
      );
    }
    const table = cluster.catalog.peek({ database, name }) ?? (await cluster.catalog.load({ database, name }));
    if (table.owner !== undefined)
      throw new MillraceError('TABLE_NOT_FOUND', `${qualifiedName(table)} belongs to a job`);
    return this.#tableHandlers[verb as TableRequest]({ ...call, table, open: this.#tables.of(table) });
  }

  /** Answers a request for rows by `find`, or gives the next page of an earlier one. */
  async #read(call: TableCall, find: (body: Plain) => Promise<Uint8Array>): Promise<Uint8Array> {
    const { request, format, table, open } = call;
    const body = decodeBody(request.data, format);
    if (isCursorRequest(body, table)) return this.#resume(request, body, format);
    try {
      return await open.rowMemory.during(async (reserve) => {
        reserve(lookupBytes(open.ref, body));
        return find(body);
      });
    } catch (error) {
      // A materialized view that is replaced may get another table, and its readers must not find it missing.
      const isReplaced =
        hasCode(error, 'TABLE_NOT_FOUND') &&
        lineageOf(await this.services.cluster.catalog.load(table)) !== lineageOf(table);
      if (isReplaced) return this.#answer(call);
      throw error;
    }
  }

  async #lookUp({ request, format, open }: TableCall, body: Plain, resolves: boolean): Promise<Uint8Array> {
    if (!Array.isArray(body)) return encodeBody(await lookUpOne(open.ref, body, resolves), format);
    return this.#page(request, await lookUpMany(open.ref, body, resolves), format);
  }

  async #sql(request: Message, body: Plain, format: BodyFormat): Promise<Uint8Array> {
    if (!isObject(body))
      throw new MillraceError('BAD_REQUEST', 'the body must be an object such as {"sql": "SHOW TABLES"}');
    if (body.cursor !== undefined) return this.#resume(request, body, format);
    if (body.cancel !== undefined)
      return encodeBody({ cancelled: await this.#cancellations.cancel(body.cancel) }, format);
    return this.#cancellations.during(body.id, async (abort) =>
      this.#page(request, await runSql(this.services, this.#tables, body, abort), format),
    );
  }

  #page(request: Message, reply: PagedReply, format: BodyFormat): Promise<Uint8Array> {
    return this.#cursors.start(request.subject, format, reply);
  }

  async #resume({ subject }: Message, body: Record<string, unknown>, format: BodyFormat): Promise<Uint8Array> {
    const request = { cursor: demandText(body.cursor, 'cursor'), subject, format, close: body.close === true };
    return (await this.#cursors.resume(request)) ?? encodeBody({ rows: [] }, format);
  }

  #refusal({ subject }: Message, error: MillraceError, format: BodyFormat): Uint8Array {
    const { bus, logger } = this.services.cluster;
    metrics.requestErrors.add(1, error.code);
    if (error.code === 'INTERNAL') logger.error('a request failed', { subject, error });
    const reply = encodeBody({ error: error.toBody() }, format);
    if (reply.length <= bus.payloadBytesMax) return reply;
    return encodeBody({ error: new MillraceError(error.code, error.message.slice(0, 1000)).toBody() }, format);
  }
}

/** A table may have a key column called `cursor`, so there the value must look like one too. */
function isCursorRequest(body: unknown, table: TableDescriptor): body is Record<string, unknown> {
  if (!isObject(body) || body.cursor === undefined) return false;
  return looksLikeCursor(body.cursor) || !table.schemas.at(-1)?.columns.some((column) => column.name === 'cursor');
}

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
  type TableName,
} from '@millrace/model';
import { metrics, type Step, startEntry } from '@millrace/telemetry';
import { Cancellations } from './cancellations.js';
import { Cursors, looksLikeCursor } from './cursors.js';
import { type OpenTable, OpenTables } from './open-tables.js';
import { type PagedReply, rowTooLarge } from './pager.js';
import type { Reservation } from './row-memory.js';
import type { Outcomes } from './single-requests.js';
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
  readonly memory: Reservation;
}

/** What a request's subject says. */
interface Route {
  readonly verb: string;
  readonly spanName: string;
  readonly names: readonly string[];
  /** Set if the names are a database's and a table's. */
  readonly table: TableName | undefined;
}

const queueGroup = 'millrace';

/** Requests that are being served. One counts as its body plus `requestOverheadBytes`. */
const requestBytesMax = 128 * 1024 * 1024;
const requestOverheadBytes = 1024;
/** How long a stopping node waits for the requests that it has taken. */
const drainMsMax = 10_000;
const heartbeatEveryMs = 1000;
/** Subjects whose meaning is remembered. */
const routesMax = 4096;

/** Answers the public subjects. Every node runs one, and NATS gives each request to one of them. */
export class Gateway {
  readonly #subscriptions: Subscription[];
  readonly #allowance = new Allowance("the node's space for requests", requestBytesMax);
  readonly #answered = new Notifier();
  readonly #routes = new Map<string, Route>();
  readonly #cursors: Cursors;
  readonly #cancellations: Cancellations;
  readonly #tables: OpenTables;

  readonly #clusterHandlers: Record<ClusterRequest, (call: Call) => Promise<Uint8Array>> = {
    sql: ({ request, format }) => this.#sql(request, decodeBody(request.data, format), format),
    status: async ({ format }) => encodeBody(await fullStatus(this.services.cluster), format),
  };

  readonly #tableHandlers: Record<TableRequest, (call: Call, open: OpenTable) => Promise<Uint8Array>> = {
    write: async (call, open) => encodeBody({ written: await writeRows(call, open) }, call.format),
    delete: async (call, open) =>
      encodeBody(await deleteRows(call, open, decodeBody(call.request.data, call.format)), call.format),
    lookup: (call, open) => this.#read(call, open, (body) => this.#lookUp(call, open, body, false)),
    resolve: (call, open) => this.#read(call, open, (body) => this.#lookUp(call, open, body, true)),
    prefix: (call, open) =>
      this.#read(call, open, (body) => this.#page(call.request, lookUpPrefix(open.ref, body), call.format)),
  };

  constructor(private readonly services: GatewayServices) {
    const { bus } = services.cluster;
    this.#cursors = new Cursors(services.cluster);
    this.#cancellations = new Cancellations(services.cluster);
    this.#tables = new OpenTables(services.cluster);
    const ofTables = Object.keys(this.#tableHandlers).map((verb) => `${verb}.>`);
    this.#subscriptions = [...Object.keys(this.#clusterHandlers), ...ofTables].map((rest) =>
      bus.subscribe(bus.subjects.of(rest), (request) => this.#receive(request), queueGroup),
    );
  }

  /** Takes no more requests, and answers those that it has. */
  async close(): Promise<void> {
    const deadline = performance.now() + drainMsMax;
    await Promise.all(this.#subscriptions.map((subscription) => subscription.drain()));
    this.#cursors.closeAll();
    while (this.#allowance.bytes > 0 && performance.now() < deadline) await this.#answered.wait(100);
  }

  #receive(request: Message): void {
    const route = this.#routeOf(request.subject);
    const attributes = () => ({ 'messaging.system': 'nats', 'messaging.destination.name': request.subject });
    const step = startEntry(route.spanName, 'server', request.header('traceparent'), attributes);
    metrics.requests.add(1);
    if (step || !this.#takeSingle(request, route)) void this.#serve(request, route, step);
  }

  #takeSingle(request: Message, { verb, table: name }: Route): boolean {
    const isPlain = (verb === 'lookup' || verb === 'write') && !request.hasHeaders;
    const table = isPlain && name && this.services.cluster.catalog.peek(name);
    const bytes = bytesOf(request);
    if (!table || table.owner !== undefined || this.#allowance.bytes + bytes > requestBytesMax) return false;
    const { lookups, writes } = this.#tables.of(table);
    if (!(verb === 'lookup' ? lookups : writes).take(request, this.#outcomes)) return false;
    this.#allowance.take(bytes);
    return true;
  }

  readonly #outcomes: Outcomes = {
    answer: (request, reply) => {
      const { payloadBytesMax } = this.services.cluster.bus;
      if (reply.length > payloadBytesMax)
        return this.#outcomes.refuse(request, rowTooLarge(reply.length, payloadBytesMax));
      this.#allowance.give(bytesOf(request));
      this.#respond(request, reply, 'json');
    },
    refuse: (request, error) => {
      this.#allowance.give(bytesOf(request));
      this.#respond(request, this.#refusal(request, error, 'json'), 'json');
    },
    giveBack: (request) => {
      this.#allowance.give(bytesOf(request));
      void this.#serve(request, this.#routeOf(request.subject), undefined);
    },
  };

  async #serve(request: Message, route: Route, step: Step | undefined): Promise<void> {
    const { bus } = this.services.cluster;
    const format = formatOf(request);
    const bytes = bytesOf(request);
    const heartbeat = this.#heartbeat(request);
    const memory = this.#tables.rowMemory.reservation();
    let reply: Uint8Array;
    try {
      this.#allowance.take(bytes);
      try {
        reply = await this.#answer({ request, format, step, memory }, route);
      } finally {
        this.#allowance.give(bytes);
        memory.release();
      }
      if (reply.length > bus.payloadBytesMax) throw rowTooLarge(reply.length, bus.payloadBytesMax);
      step?.end();
    } catch (error) {
      step?.end(error);
      reply = this.#refusal(request, MillraceError.from(error), format);
    }
    if (heartbeat) clearInterval(heartbeat);
    this.#respond(request, reply, format);
  }

  #respond(request: Message, reply: Uint8Array, format: BodyFormat): void {
    this.services.cluster.bus.respond(request, reply, headersFor(format));
    if (this.#allowance.bytes === 0) this.#answered.notify();
  }

  #routeOf(subject: string): Route {
    let route = this.#routes.get(subject);
    if (route) return route;
    const [verb = '', ...names] = this.services.cluster.bus.subjects.tokensOf(subject);
    const [database = '', name = ''] = names;
    route = { verb, spanName: `gateway.${verb}`, names, table: names.length === 2 ? { database, name } : undefined };
    if (this.#routes.size >= routesMax) this.#routes.clear();
    this.#routes.set(subject, route);
    return route;
  }

  /** Lets a sender that asks for it tell a long statement from a lost node. */
  #heartbeat(request: Message): NodeJS.Timeout | undefined {
    if (request.header('Millrace-Heartbeat') !== 'true') return undefined;
    return setInterval(() => this.services.cluster.bus.respond(request, new Uint8Array()), heartbeatEveryMs).unref();
  }

  /** Up to the point where a write is queued nothing is awaited, so one connection's writes keep their order. */
  #answer(call: Call, { verb, names, table: name }: Route): Promise<Uint8Array> {
    const { bus, catalog } = this.services.cluster;
    if (names.length === 0) return this.#clusterHandlers[verb as ClusterRequest](call);
    if (!name)
      throw new MillraceError('BAD_REQUEST', `the subject must be ${bus.subjects.of(`${verb}.<database>.<table>`)}`);
    const table = catalog.peek(name);
    if (table) return this.#answerFor(table, call, verb as TableRequest);
    return catalog.load(name).then((loaded) => this.#answerFor(loaded, call, verb as TableRequest));
  }

  #answerFor(table: TableDescriptor, call: Call, verb: TableRequest): Promise<Uint8Array> {
    if (table.owner !== undefined)
      throw new MillraceError('TABLE_NOT_FOUND', `${qualifiedName(table)} belongs to a job`);
    return this.#tableHandlers[verb](call, this.#tables.of(table));
  }

  /** Answers a request for rows by `find`, or gives the next page of an earlier one. */
  async #read(call: Call, open: OpenTable, find: (body: Plain) => Promise<Uint8Array>): Promise<Uint8Array> {
    const { request, format, memory } = call;
    const { table } = open.ref;
    const body = decodeBody(request.data, format);
    if (isCursorRequest(body, table)) return this.#resume(request, body, format);
    try {
      memory.growTo(lookupBytes(open.ref, body));
      return await find(body);
    } catch (error) {
      // A materialized view that is replaced may get another table, and its readers must not find it missing.
      const isReplaced =
        hasCode(error, 'TABLE_NOT_FOUND') &&
        lineageOf(await this.services.cluster.catalog.load(table)) !== lineageOf(table);
      if (isReplaced) return this.#answer(call, this.#routeOf(request.subject));
      throw error;
    }
  }

  async #lookUp({ request, format }: Call, { ref }: OpenTable, body: Plain, resolves: boolean): Promise<Uint8Array> {
    if (!Array.isArray(body)) return encodeBody(await lookUpOne(ref, body, resolves), format);
    return this.#page(request, await lookUpMany(ref, body, resolves), format);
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

function bytesOf({ data }: Message): number {
  return data.length + requestOverheadBytes;
}

/** A table may have a key column called `cursor`, so there the value must look like one too. */
function isCursorRequest(body: unknown, table: TableDescriptor): body is Record<string, unknown> {
  if (!isObject(body) || body.cursor === undefined) return false;
  return looksLikeCursor(body.cursor) || !table.schemas.at(-1)?.columns.some((column) => column.name === 'cursor');
}

import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pipeline } from 'node:stream/promises';
import type { Logger } from '@millrace/actor';
import { type ErrorCode, MillraceError, stringifyJson } from '@millrace/model';
import { isLoopback, refusalOf } from './http-guard.js';

export interface HttpReply {
  readonly status?: number;
  readonly type: string;
  /** Parts are asked for no faster than the client takes them. */
  readonly body: string | Uint8Array | AsyncIterable<string>;
  readonly headers?: Readonly<Record<string, string>>;
}

export interface Route {
  /** A GET route answers HEAD too. */
  readonly method: 'GET' | 'POST';
  readonly path: string;
  /** Anyone who can reach the port may use it. Every other route is guarded. */
  readonly isOpen?: boolean;
  /** A coded error becomes a JSON reply. `signal` aborts when the client goes away. */
  handle(request: IncomingMessage, signal: AbortSignal): HttpReply | Promise<HttpReply>;
}

export interface HttpOptions {
  readonly host: string;
  readonly port: number;
  /** The bearer token of guarded routes. */
  readonly token: (() => string) | undefined;
  readonly routes: readonly Route[];
  readonly logger: Logger;
}

export interface HttpServer {
  readonly port: number;
  close(): Promise<void>;
}

const connectionsMax = 1024;
const commonHeaders = { 'Cache-Control': 'no-store', 'X-Content-Type-Options': 'nosniff', 'X-Frame-Options': 'DENY' };

export function textReply(status: number, text: string): HttpReply {
  return { status, type: 'text/plain; charset=utf-8', body: `${text}\n` };
}

export function jsonReply(value: unknown, status = 200): HttpReply {
  return { status, type: 'application/json', body: stringifyJson(value) };
}

export async function startHttp(options: HttpOptions): Promise<HttpServer> {
  const { host, port, logger } = options;
  const server = createServer({ requestTimeout: 30_000 });
  server.maxConnections = connectionsMax;
  await once(server.listen(port, host), 'listening').catch((error: NodeJS.ErrnoException) => {
    const code = error.code === 'EADDRINUSE' ? 'IN_USE' : 'INVALID_OPTION';
    throw new MillraceError(code, `cannot serve HTTP on ${host}:${port}: ${error.message}`);
  });
  const bound = server.address() as AddressInfo;
  server.on('request', async (request: IncomingMessage, response: ServerResponse) => {
    const gone = new AbortController();
    response.once('close', () => response.writableFinished || gone.abort());
    const reply = await answer(request, gone.signal, options, isLoopback(bound.address)).catch((thrown: unknown) => {
      const error = MillraceError.from(thrown);
      if (error.code === 'INTERNAL' && !gone.signal.aborted) logger.error('an HTTP request failed', { error });
      return errorReply(error.retryable ? 503 : error.code === 'INTERNAL' ? 500 : 400, error);
    });
    response.writeHead(reply.status ?? 200, { ...commonHeaders, 'Content-Type': reply.type, ...reply.headers });
    if (typeof reply.body === 'string' || reply.body instanceof Uint8Array) response.end(reply.body);
    else await pipeline(reply.body, response).catch(() => undefined);
  });
  return {
    port: bound.port,
    close: async () => {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
    },
  };
}

async function answer(
  request: IncomingMessage,
  signal: AbortSignal,
  { routes, token }: HttpOptions,
  isLocal: boolean,
): Promise<HttpReply> {
  const refuse = (status: number, code: ErrorCode, message: string, headers = {}): HttpReply => ({
    ...errorReply(status, new MillraceError(code, message)),
    headers,
  });
  const atPath = routes.filter(({ path }) => path === request.url?.split('?')[0]);
  if (atPath.length === 0) return textReply(404, 'not found');
  const route = atPath.find(({ method }) => method === (request.method === 'HEAD' ? 'GET' : request.method));
  const allowed = atPath.map(({ method }) => method).join(', ');
  if (!route) return refuse(405, 'BAD_REQUEST', `this path takes ${allowed}`, { Allow: allowed });
  const refusal = route.isOpen ? undefined : refusalOf(request.headers, token?.(), isLocal);
  if (!refusal) return route.handle(request, signal);
  const challenge = refusal.status === 401 ? { 'WWW-Authenticate': 'Bearer' } : {};
  return refuse(refusal.status, 'PERMISSION_DENIED', refusal.reason, challenge);
}

function errorReply(status: number, error: MillraceError): HttpReply {
  return jsonReply({ error: error.toBody() }, status);
}

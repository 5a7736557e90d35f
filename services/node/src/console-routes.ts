import type { IncomingMessage } from 'node:http';
import { type ConsoleApi, consoleAssets } from '@millrace/console';
import { MillraceError, parseJson } from '@millrace/model';
import { jsonReply, type Route } from './http.js';

const bodyBytesMax = 1024 * 1024;

/** The pages are open, so that they can ask for the token. Whatever they ask of the cluster is guarded. */
export async function consoleRoutes(api: ConsoleApi): Promise<Route[]> {
  const assets = (await consoleAssets()).map(
    ({ path, read }): Route => ({ method: 'GET', path, isOpen: true, handle: read }),
  );
  const calls = Object.entries(api.calls).map(
    ([name, call]): Route => ({
      method: 'POST',
      path: `/api/console/${name}`,
      handle: async (request) => jsonReply(await call(await jsonOf(request))),
    }),
  );
  const sql: Route = {
    method: 'POST',
    path: '/api/console/sql',
    handle: async (request, signal) => ({
      type: 'application/x-ndjson',
      body: linesOf(api.sql(await jsonOf(request), signal)),
    }),
  };
  return [...assets, ...calls, sql];
}

/** A form cannot send this type, and another site's script may only after a preflight, which is never granted. */
async function jsonOf(request: IncomingMessage): Promise<unknown> {
  if (!/^application\/json\s*(;|$)/i.test(request.headers['content-type'] ?? ''))
    throw new MillraceError('BAD_REQUEST', "the body's Content-Type must be application/json");
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of request as AsyncIterable<Buffer>) {
    bytes += chunk.length;
    if (bytes <= bodyBytesMax) chunks.push(chunk);
  }
  if (bytes > bodyBytesMax) throw new MillraceError('LIMIT_EXCEEDED', `a request may hold ${bodyBytesMax} bytes`);
  return parseJson(Buffer.concat(chunks).toString());
}

/** The status has been sent by the time of a failure, so that is the last line. */
async function* linesOf(items: AsyncIterable<unknown>): AsyncGenerator<string> {
  try {
    for await (const item of items) yield `${JSON.stringify(item)}\n`;
  } catch (error) {
    yield `${JSON.stringify({ error: MillraceError.from(error).toBody() })}\n`;
  }
}

import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';

const attributesOf = (list = []) => Object.fromEntries(list.map(({ key, value }) => [key, Object.values(value)[0]]));

/** An OTLP/HTTP receiver on loopback. It keeps every request, and reads the spans and metrics of those in JSON. */
export async function startOtlpReceiver() {
  const [requests, spans, metrics] = [[], [], new Map()];
  const server = createServer(async (request, response) => {
    const body = await buffer(request);
    requests.push({ path: request.url, headers: request.headers, body });
    const isJson = request.headers['content-type'] === 'application/json';
    const plain = request.headers['content-encoding'] === 'gzip' ? gunzipSync(body) : body;
    const { resourceSpans = [], resourceMetrics = [] } = isJson ? JSON.parse(plain.toString()) : {};
    for (const { resource, scopeSpans } of resourceSpans) {
      for (const span of scopeSpans.flatMap((scope) => scope.spans))
        spans.push({ ...span, attributes: attributesOf(span.attributes), resource: attributesOf(resource.attributes) });
    }
    for (const { scopeMetrics } of resourceMetrics) {
      for (const metric of scopeMetrics.flatMap((scope) => scope.metrics)) metrics.set(metric.name, metric);
    }
    response.end(isJson ? '{}' : '');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => server.close().closeAllConnections();
  return { url: `http://127.0.0.1:${server.address().port}`, requests, spans, metrics, close };
}

import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { readLog } from '@millrace/access';
import { collectMetrics } from '@millrace/telemetry';
import { context, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { BasicTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { startTestCluster } from '../support/cluster.js';
import { tempDir, waitFor } from '../support/index.js';
import { startOtlpReceiver } from '../support/otlp.js';
import { spawnNode } from '../support/process.js';
import { connectRaw } from '../support/raw.js';

/** As OTLP numbers them. */
const temporalities = { delta: 1, cumulative: 2 };
const receiver = await startOtlpReceiver();
const cluster = await startTestCluster({ nodes: 0 });
const env = {
  OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url,
  OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
  OTEL_BSP_SCHEDULE_DELAY: '20',
  OTEL_METRIC_EXPORT_INTERVAL: '500',
  OTEL_RESOURCE_ATTRIBUTES: 'deployment.environment.name=trial',
};
const nodes = await Promise.all(
  ['a', 'b'].map((id) => spawnNode(cluster.nats.url, { env, args: ['--id', id, '--trace-ratio', '0'] })),
);
await cluster.sql(
  `CREATE TABLE orders (id INT PRIMARY KEY, shop INT, total INT) WITH ('bucket.num' = '1', 'table.changes.publish' = 'true')`,
);

// This process is an application with an SDK of its own.
const storage = new AsyncLocalStorage();
context.setGlobalContextManager({
  active: () => storage.getStore() ?? ROOT_CONTEXT,
  with: (given, run, _self, ...args) => storage.run(given, run, ...args),
});
const exporter = new OTLPTraceExporter({ url: `${receiver.url}/v1/traces`, concurrencyLimit: 1000 });
const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
trace.setGlobalTracerProvider(provider);

after(async () => {
  await Promise.all(nodes.map((node) => node.stop()));
  await Promise.all([cluster.stop(), provider.shutdown()]);
  receiver.close();
});

function newTrace(flags = '01') {
  const traceId = randomBytes(16).toString('hex');
  return { traceId, headers: { traceparent: `00-${traceId}-${randomBytes(8).toString('hex')}-${flags}` } };
}

function inApplication(run) {
  return trace.getTracer('shop').startActiveSpan('checkout', async (span) => {
    await run().finally(() => span.end());
    return span.spanContext().traceId;
  });
}

/** Waits for a span of the trace that has exactly this line of ancestors, and returns the line. */
function lineIn(traceId, names) {
  return waitFor(`the spans ${names}`, () => {
    const spans = receiver.spans.filter((span) => span.traceId === traceId);
    const lineTo = (span) => (span ? [...lineTo(spans.find(({ spanId }) => spanId === span.parentSpanId)), span] : []);
    return spans.map(lineTo).find((line) => line.map(({ name }) => name).join() === names.join());
  });
}

const toLog = ['bucket.write', 'bucket.commit'];

test("a write by the SDK goes on in the application's trace", async () => {
  const traceId = await inApplication(() => cluster.client.table('orders').write([{ id: 1 }, { id: 2 }]));
  const [, , write] = await lineIn(traceId, ['checkout', 'write', ...toLog]);
  assert.deepEqual(write.attributes, { 'millrace.table': 'default.orders', 'millrace.rows': 2 });
  assert.equal(write.resource['service.name'], 'millrace');
  assert.equal(write.resource['deployment.environment.name'], 'trial');
  assert.match(write.resource['service.instance.id'], /^[ab]$/);
});

test('a request or an event with a traceparent is followed to the log and its readers', async () => {
  const changes = cluster.connection.subscribe('millrace.changes.default.orders', { max: 1 });
  const [request, event] = [newTrace(), newTrace()];
  await cluster.request('write.default.orders', { id: 3 }, request.headers);
  const commit = (await lineIn(request.traceId, ['gateway.write', ...toLog])).at(-1);
  const parent = `00-${request.traceId}-${commit.spanId}-01`;
  for await (const { headers } of changes) assert.equal(headers.get('traceparent'), parent);
  const raw = await connectRaw(cluster.nats.url);
  const { blocks } = await readLog(await raw.table('orders'), 0, 2).finally(raw.close);
  assert.deepEqual(blocks[0].traces, [parent]);

  cluster.publish('events.default.orders', { id: 4 }, event.headers);
  await lineIn(event.traceId, ['ingest', ...toLog]);
  const published = await inApplication(() => cluster.client.table('orders').publish({ id: 5 }));
  await lineIn(published, ['checkout', 'publish', 'ingest', ...toLog]);
});

test('one trace follows a write through its bucket, the stages of a job and the sink', async () => {
  await cluster.sql(`CREATE TABLE sales (shop INT, total INT);
    CREATE MATERIALIZED VIEW takings (PRIMARY KEY (shop) NOT ENFORCED) AS SELECT shop, SUM(total) AS total FROM sales GROUP BY shop`);
  const traceId = await inApplication(() => cluster.client.table('sales').write({ shop: 1, total: 5 }));
  const line = await lineIn(traceId, ['checkout', 'write', ...toLog, 'job.step', 'job.step', ...toLog]);
  assert.deepEqual(line[5].attributes, { 'millrace.job': 'takings', 'millrace.stage': 1, 'millrace.rows': 1 });
  assert.equal(line[6].attributes['millrace.table'], 'default.takings');
  await cluster.sql('DROP MATERIALIZED VIEW takings');
});

test('of a batch with many traces, eight go on and the rest are links', async () => {
  const orders = cluster.client.table('orders');
  const ids = await Promise.all(
    Array.from({ length: 20 }, (_, id) => inApplication(() => orders.write({ id, total: 1 }))),
  );
  const [first] = await Promise.all(ids.slice(0, 8).map((id) => lineIn(id, ['checkout', 'write', ...toLog])));
  assert.deepEqual(
    first[2].links.map(({ traceId }) => traceId),
    ids.slice(8),
  );
});

test('a failure has its code and no data, and what is not sampled leaves no span', async () => {
  const [skipped, failed] = [newTrace('00'), newTrace()];
  const before = new Set(receiver.spans.map(({ traceId }) => traceId));
  for (const headers of [skipped.headers, { traceparent: 'nonsense' }, {}])
    assert.deepEqual(await cluster.request('write.default.orders', { id: 6 }, headers), { written: 1 });
  await cluster.request('write.default.orders', { id: 'personal' }, failed.headers);
  const [span] = await lineIn(failed.traceId, ['gateway.write']);
  assert.deepEqual([span.status.code, span.attributes['error.type']], [2, 'TYPE_MISMATCH']);
  assert.doesNotMatch(JSON.stringify(span), /personal/);
  const later = receiver.spans.filter(
    ({ traceId, resource }) => resource['service.name'] === 'millrace' && !before.has(traceId),
  );
  assert.deepEqual(later, [span]);
});

test('every metric goes out by OTLP', async () => {
  const written = () => receiver.metrics.get('millrace_rows_written_total')?.sum;
  await waitFor('rows written', () => written().dataPoints.some(({ asDouble }) => asDouble > 0));
  assert.equal(written().isMonotonic, true);
  assert.deepEqual([...receiver.metrics.keys()].sort(), (await collectMetrics()).map(({ name }) => name).sort());
  assert.equal(written().aggregationTemporality, temporalities.cumulative);
  const [{ attributes }] = receiver.metrics.get('millrace_job_lag_rows').gauge.dataPoints;
  assert.deepEqual(
    attributes,
    ['job', 'millrace.job'].map((key) => ({ key, value: { stringValue: '(other)' } })),
  );
  const [{ bucketCounts, explicitBounds }] = receiver.metrics.get('millrace_commit_duration_seconds').histogram
    .dataPoints;
  assert.equal(bucketCounts.length, explicitBounds.length + 1);
});

test('flags win over variables, protobuf is the default, and a stopping node sends what it holds', async (t) => {
  const other = await startOtlpReceiver();
  t.after(other.close);
  const headers = join(tempDir(), 'headers');
  writeFileSync(headers, 'authorization=Basic aHVzaA==\nx-team=a\n');
  const args = ['--prefix', 'apart', '--otlp-endpoint', other.url, '--otlp-headers-file', headers];
  const node = await spawnNode(cluster.nats.url, { args, env: { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url } });
  await cluster.connection.request('apart.status', '{}', { timeout: 20_000 }).finally(() => node.stop());
  const bodyAt = (path) => Buffer.concat(other.requests.filter((each) => each.path === path).map(({ body }) => body));
  assert.ok(bodyAt('/v1/traces').includes('gateway.status'));
  assert.ok(bodyAt('/v1/metrics').includes('millrace_requests_total'));
  for (const { headers: sent } of other.requests)
    assert.deepEqual([sent['content-type'], sent.authorization], ['application/x-protobuf', 'Basic aHVzaA==']);
});

test('enums may have any case, and deltas add up to what was done', async (t) => {
  const other = await startOtlpReceiver();
  t.after(other.close);
  const node = await spawnNode(cluster.nats.url, {
    args: ['--prefix', 'deltas'],
    env: {
      OTEL_EXPORTER_OTLP_ENDPOINT: other.url,
      OTEL_METRICS_EXPORTER: 'OTLP',
      OTEL_EXPORTER_OTLP_PROTOCOL: 'HTTP/JSON',
      OTEL_EXPORTER_OTLP_COMPRESSION: 'GZIP',
      OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE: 'Delta',
      OTEL_TRACES_SAMPLER: 'ALWAYS_OFF',
      OTEL_METRIC_EXPORT_INTERVAL: '250',
    },
  });
  t.after(() => node.stop());
  const sent = (name) =>
    other.requests
      .flatMap(({ body }) => JSON.parse(gunzipSync(body)).resourceMetrics[0].scopeMetrics[0].metrics)
      .filter((metric) => metric.name === `millrace_${name}`);
  const total = () => sent('requests_total').reduce((sum, metric) => sum + metric.sum.dataPoints[0].asDouble, 0);
  const request = (subject, body) => cluster.connection.request(`deltas.${subject}`, body, { timeout: 20_000 });
  await request('sql', JSON.stringify({ sql: 'CREATE TABLE t (n INT); INSERT INTO t VALUES (1)' }));
  await waitFor('the first request to be counted', () => total() > 0);
  await request('status', '{}');
  await node.stop();
  assert.equal(total(), 2);
  const sums = sent('requests_total').map(({ sum }) => sum);
  const histograms = sent('write_duration_seconds').map(({ histogram }) => histogram);
  for (const exports of [sums, histograms]) {
    assert.ok(exports.every(({ aggregationTemporality }) => aggregationTemporality === temporalities.delta));
    assert.equal(exports.at(-1).dataPoints[0].startTimeUnixNano, exports.at(-2).dataPoints[0].timeUnixNano);
  }
  assert.equal(
    histograms.reduce((sum, { dataPoints }) => sum + Number(dataPoints[0].count), 0),
    1,
  );
  assert.ok(sent('heap_bytes').every(({ gauge }) => gauge.dataPoints[0].asDouble > 1_000_000));
  assert.deepEqual(other.spans, []);
});

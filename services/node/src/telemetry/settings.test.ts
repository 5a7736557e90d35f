import assert from 'node:assert/strict';
import { test } from 'node:test';
import { destinationOf, lowerEnumValues } from './settings.js';

test('a signal goes only where it is told to', () => {
  const urls = (env, options = {}) => ['traces', 'metrics'].map((signal) => destinationOf(signal, options, env)?.url);
  const base = { OTEL_EXPORTER_OTLP_ENDPOINT: 'http://a/' };
  assert.deepEqual(urls({ OTEL_TRACES_EXPORTER: 'otlp' }), [undefined, undefined]);
  assert.deepEqual(urls(base), ['http://a/v1/traces', 'http://a/v1/metrics']);
  assert.deepEqual(urls({ OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: 'http://b/t' }), ['http://b/t', undefined]);
  assert.deepEqual(urls({ ...base, OTEL_METRICS_EXPORTER: 'none' }, { otlpEndpoint: 'http://c' }), [
    'http://c/v1/traces',
    undefined,
  ]);
  assert.deepEqual(urls({ ...base, OTEL_SDK_DISABLED: 'true' }), [undefined, undefined]);
  assert.throws(() => urls({ ...base, OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc' }), { code: 'UNSUPPORTED' });
  assert.throws(() => urls({}, { otlpEndpoint: 'collector:4318' }), { code: 'INVALID_OPTION' });
});

test('the values of enums lose their case, and no others do', () => {
  const enums = {
    OTEL_METRICS_EXPORTER: 'Console,OTLP',
    OTEL_TRACES_SAMPLER: 'Always_Off',
    OTEL_EXPORTER_OTLP_PROTOCOL: 'HTTP/JSON',
    OTEL_EXPORTER_OTLP_TRACES_PROTOCOL: 'HTTP/Protobuf',
    OTEL_EXPORTER_OTLP_METRICS_COMPRESSION: 'GZIP',
    OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE: 'LowMemory',
  };
  const others = { OTEL_SERVICE_NAME: 'Mill', OTEL_EXPORTER_OTLP_ENDPOINT: 'http://a/B', MY_EXPORTER: 'A' };
  const env = { ...enums, ...others };
  lowerEnumValues(env);
  const lowered = Object.entries(enums).map(([name, value]) => [name, value.toLowerCase()]);
  assert.deepEqual(env, { ...Object.fromEntries(lowered), ...others });
});

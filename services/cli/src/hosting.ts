import { setFlagsFromString } from 'node:v8';
import { logLevels, nodeDefaults } from '@millrace/node';
import { snapshotsFlag } from './connection.js';
import { byteSize, choice, integer, share, text, withDefault } from './flags.js';

/** Time for a node to answer what it has taken, hand its buckets over and flush its shards. */
export const stopGraceMs = 120_000;

/** What `dev` and `node` both pass to `startNode`: each key is one of its options. */
export const hostingFlags = {
  cacheBytes: withDefault(byteSize("The memory for the buckets' write-back caches"), nodeDefaults.cacheBytes),
  snapshots: snapshotsFlag,
  lake: text('DIR|s3://BUCKET/PREFIX', 'Where the whole cluster keeps its Paimon tables; <data>/lake under dev'),
  functionsDir: text('DIR', 'The only place that CREATE FUNCTION loads JavaScript from'),
  functionTimeoutMs: withDefault(
    integer("The CPU time that a job's functions get for one row", 100),
    nodeDefaults.functionTimeoutMs,
  ),
  functionMemoryBytes: withDefault(
    byteSize("The memory of one process that runs jobs' functions"),
    nodeDefaults.functionMemoryBytes,
  ),
  httpToken: text('SECRET', 'The bearer token for HTTP beyond health and metrics'),
  httpTokenFile: text('FILE', 'Holds the HTTP token'),
  otlpEndpoint: text('URL', 'Send traces and metrics to this OTLP/HTTP receiver, such as http://collector:4318'),
  otlpProtocol: choice(['http/protobuf', 'http/json'], 'The encoding of OTLP; http/protobuf by default'),
  otlpHeadersFile: text('FILE', 'Holds headers for the OTLP receiver, as name=value with commas or lines between'),
  traceRatio: share('The share of requests without a traceparent that start a trace; 1 by default'),
  queryMemoryBytes: withDefault(byteSize('The memory of one batch query'), nodeDefaults.queryMemoryBytes),
  querySpillBytes: withDefault(byteSize('The disk space of one batch query'), nodeDefaults.querySpillBytes),
  queryTimeoutMs: withDefault(integer('The time limit of one batch query', 1), nodeDefaults.queryTimeoutMs),
  queryConcurrency: withDefault(integer('Batch queries that run at once', 1), nodeDefaults.queryConcurrency),
};

export const logLevelFlag = choice(logLevels, 'The lowest level that is logged');

/** Left alone, V8 lets a heap grow to four times what is live before it collects, and most of a node's is its cache. */
const v8Flags: readonly string[] = ['--heap-growing-percent=70'];

/** Sets V8 up for a process that hosts a node. */
export function tuneRuntime(): void {
  for (const flag of v8Flags) setFlagsFromString(flag);
}

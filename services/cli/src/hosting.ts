import { setFlagsFromString } from 'node:v8';
import { logLevels, nodeDefaults } from '@millrace/node';
import { snapshotsFlag } from './connection.js';
import { byteSize, choice, type Flag, integer, share, text, withDefault } from './flags.js';

/** Time for a node to answer what it has taken, hand its buckets over and flush its shards. */
export const stopGraceMs = 120_000;

/** A flag with no default, since the node derives one from its limits. */
function budget(flag: Flag<number>, most: number): Flag<number> {
  const shown = flag.placeholder === 'SIZE' ? `${most / 1024 ** 2}MiB` : most;
  return { ...flag, help: `${flag.help}; by default ${shown}, or less to fit` };
}

/** What `dev` and `node` both pass to `startNode`: each key is one of its options. */
export const hostingFlags = {
  memoryBytes: byteSize("The memory that all budgets must fit; the container's limit by default"),
  diskBytes: byteSize('The size of the disk, half of which all spill files must fit'),
  cacheBytes: budget(byteSize("The memory for the buckets' write-back caches"), nodeDefaults.cacheBytes),
  snapshots: snapshotsFlag,
  lake: text('DIR|s3://BUCKET/PREFIX', 'Where the whole cluster keeps its Paimon tables; <data>/lake under dev'),
  functionsDir: text('DIR', 'The only place that CREATE FUNCTION loads JavaScript from'),
  functionTimeoutMs: withDefault(
    integer("The CPU time that a job's functions get for one row", 100),
    nodeDefaults.functionTimeoutMs,
  ),
  functionMemoryBytes: budget(
    byteSize("The memory of one process that runs jobs' functions"),
    nodeDefaults.functionMemoryBytes,
  ),
  httpToken: text('SECRET', 'The bearer token for HTTP beyond health and metrics'),
  httpTokenFile: text('FILE', 'Holds the HTTP token'),
  otlpEndpoint: text('URL', 'Send traces and metrics to this OTLP/HTTP receiver, such as http://collector:4318'),
  otlpProtocol: choice(['http/protobuf', 'http/json'], 'The encoding of OTLP; http/protobuf by default'),
  otlpHeadersFile: text('FILE', 'Holds headers for the OTLP receiver, as name=value with commas or lines between'),
  traceRatio: share('The share of requests without a traceparent that start a trace; 1 by default'),
  queryMemoryBytes: budget(byteSize('The memory of one batch query'), nodeDefaults.queryMemoryBytes),
  querySpillBytes: budget(byteSize('The disk space of one batch query'), nodeDefaults.querySpillBytes),
  queryTimeoutMs: withDefault(integer('The time limit of one batch query', 1), nodeDefaults.queryTimeoutMs),
  queryConcurrency: budget(integer('Batch queries that run at once', 1), nodeDefaults.queryConcurrency),
  lakeConcurrency: budget(integer('Lake processes that run at once', 1), nodeDefaults.lakeConcurrency),
  lakeSpillBytes: byteSize('What one lake process may spill, and what it may fetch from S3'),
};

export const logLevelFlag = choice(logLevels, 'The lowest level that is logged');

/** Left alone, V8 lets a heap grow to four times what is live before it collects, and most of a node's is its cache. */
const v8Flags: readonly string[] = ['--heap-growing-percent=70'];

/** Sets V8 up for a process that hosts a node. */
export function tuneRuntime(): void {
  for (const flag of v8Flags) setFlagsFromString(flag);
}

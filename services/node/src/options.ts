import { hostname } from 'node:os';
import type { Logger } from '@millrace/actor';
import type { BusOptions } from '@millrace/bus';
import type { Dashboard } from '@millrace/console';
import { defaultLakeLimits } from '@millrace/lake';
import { type Clock, checkName } from '@millrace/model';
import { defaultQueryLimits, type QueryLimits } from '@millrace/query';
import { defaultFunctionLimits, type FunctionLimits } from '@millrace/udf';
import type { Siblings } from './siblings.js';
import type { TelemetryOptions } from './telemetry/settings.js';

export interface NodeOptions extends BusOptions, TelemetryOptions, Partial<QueryLimits>, Partial<FunctionLimits> {
  /** Holds this node's shards. It is a cache: a node that starts with an empty one rebuilds from NATS. */
  readonly dataDir: string;
  /** The node's name in logs and status; the host's name by default. */
  readonly id?: string | undefined;
  /** Makes this node one of the workers of a larger one, which share `id`, `dataDir` and the HTTP port. */
  readonly worker?: (Siblings & { readonly number: number }) | undefined;
  /** A directory that all nodes share, or `s3://bucket/prefix`. By default snapshots go to NATS's object store. */
  readonly snapshots?: string | undefined;
  /** The Paimon warehouse: a directory that all nodes share, or `s3://bucket/prefix`. Without one, nothing is tiered. */
  readonly lake?: string | undefined;
  /** No HTTP is served without one; 0 takes a free port. */
  readonly httpPort?: number | undefined;
  /** `127.0.0.1` by default. */
  readonly httpHost?: string | undefined;
  /** The bearer token for HTTP beyond health and metrics. Without one, that is served only on loopback. */
  readonly httpToken?: string | undefined;
  readonly httpTokenFile?: string | undefined;
  /** Becomes the console's first page. */
  readonly dashboard?: Dashboard | undefined;
  /** The replication factor of the cluster's own streams when it is first set up, and of tables that name none. */
  readonly replicas?: number | undefined;
  /** The heap that the buckets' write-back caches may take together. */
  readonly cacheBytes?: number | undefined;
  /** The memory of the node with all its workers and processes. By default, its container's limit. */
  readonly memoryBytes?: number | undefined;
  /** The size of the disk that the node has to itself. */
  readonly diskBytes?: number | undefined;
  /** How many workers share those two. */
  readonly workers?: number | undefined;
  readonly lakeConcurrency?: number | undefined;
  /** What one lake process may spill, and what it may keep of files from S3. */
  readonly lakeSpillBytes?: number | undefined;
  /** How long a silent node keeps its buckets. */
  readonly leaseMs?: number | undefined;
  /** The only place that CREATE FUNCTION loads JavaScript from. Without it, there are no users' functions. */
  readonly functionsDir?: string | undefined;
  readonly logger?: Logger | undefined;
  readonly clock?: Clock | undefined;
}

export const nodeDefaults = {
  httpHost: '127.0.0.1',
  replicas: 1,
  cacheBytes: 160 * 1024 * 1024,
  leaseMs: 3000,
  lakeConcurrency: defaultLakeLimits.processesMax,
  ...defaultQueryLimits,
  ...defaultFunctionLimits,
} as const;

export function nodeName(given: string | undefined): string {
  const name = given ?? hostname().replace(/[^\w-]/g, '-');
  checkName('node', name);
  return name;
}

import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Logger } from '@millrace/actor';
import { Buckets, obsoleteSnapshots } from '@millrace/bucket';
import { Bus, secretSource } from '@millrace/bus';
import { bucketStatus, type ClusterContext, housekeepingKind, Member, upgradeWatch } from '@millrace/cluster';
import { ConsoleApi } from '@millrace/console';
import { fullStatus, Gateway, refresherKind } from '@millrace/gateway';
import { type LakeLimits, openTiering } from '@millrace/lake';
import { MillraceError, systemClock } from '@millrace/model';
import { acquireLock } from '@millrace/nats-server';
import { JobHost } from '@millrace/operators';
import { QueryEngine } from '@millrace/query';
import { openFileStore } from '@millrace/storage';
import { FunctionRunner } from '@millrace/udf';
import { consoleRoutes } from './console-routes.js';
import { type Route, startHttp } from './http.js';
import { type NodeOptions, nodeDefaults, nodeName } from './options.js';
import { nodeRoutes } from './routes.js';
import { SingleProcess } from './siblings.js';
import { startTelemetry } from './telemetry/start.js';

export interface RunningNode {
  readonly id: string;
  readonly httpPort: number | undefined;
  /** Answers the requests that it has taken, hands its actors over and flushes its shards. */
  stop(): Promise<void>;
}

/** Options whose budgets are settled. */
interface FittedOptions extends NodeOptions {
  readonly logger: Logger;
  readonly cacheBytes: number;
  readonly mailboxesBytes: number | undefined;
  readonly lakeLimits: LakeLimits;
}

/** Puts a node's parts together, and resolves when it serves its share of the cluster. */
export async function runNode(options: FittedOptions): Promise<RunningNode> {
  const machine = nodeName(options.id);
  const { worker, logger } = options;
  const id = worker ? `${machine}-w${worker.number}` : machine;
  const dataDir = worker ? join(options.dataDir, `worker-${worker.number}`) : options.dataDir;
  const siblings = worker ?? new SingleProcess();
  const snapshotFiles = options.snapshots === undefined ? undefined : openFileStore(options.snapshots);
  const lake = options.lake === undefined ? undefined : openFileStore(options.lake);
  const { clock = systemClock, replicas = nodeDefaults.replicas, leaseMs = nodeDefaults.leaseMs } = options;
  // What has been started, to be undone in reverse.
  const undo: (() => unknown)[] = [];
  let stopping: Promise<void> | undefined;
  const undoAll = async (): Promise<void> => {
    for (const step of undo.reverse()) {
      await Promise.resolve()
        .then(step)
        .catch((error: unknown) => logger.warn('part of the node did not stop cleanly', { error }));
    }
  };
  try {
    const directory = join(dataDir, 'shards');
    await mkdir(directory, { recursive: true });
    const refusal = (pid: number): string => `another node (process ${pid}) is using ${dataDir}`;
    undo.push(await acquireLock(join(dataDir, 'lock'), { pid: process.pid, waitMs: 1500, refusal }));
    let isReady = (): boolean => false;
    let joined: ClusterContext | undefined;
    const started = (): ClusterContext => {
      if (joined) return joined;
      throw new MillraceError('UNAVAILABLE', 'the node is starting');
    };
    const sources = { isReady: () => isReady(), status: async () => fullStatus(started()) };
    undo.push(await startTelemetry(options, { ...sources, id, logger }));
    const { httpPort: port, httpHost: host = nodeDefaults.httpHost } = options;
    const token = secretSource('HTTP token', options.httpToken, options.httpTokenFile);
    const api = new ConsoleApi({
      connection: options,
      dashboard: options.dashboard,
      buckets: (table) => bucketStatus(started(), table),
    });
    undo.push(() => api.close());
    const routes = async (): Promise<Route[]> => [...nodeRoutes(sources, siblings), ...(await consoleRoutes(api))];
    const http =
      port === undefined ? undefined : await startHttp({ host, port, token, routes: await routes(), logger });
    undo.push(() => http?.close());
    const bus = await Bus.connect(options);
    undo.push(() => bus.close());

    const member = await Member.open({
      bus,
      id,
      machine,
      replicas,
      leaseMs,
      clock,
      logger,
      mailboxesBytes: options.mailboxesBytes,
      snapshotFiles,
      lake,
    });
    const cluster = member.context;
    const functions = new FunctionRunner(options.functionsDir, options);
    // What the actors use is closed after they have stopped.
    const shared: { close(): Promise<void> }[] = [];
    undo.push(
      () => Promise.all(shared.map((part) => part.close())),
      () => member.leave(),
    );
    const queries = await QueryEngine.open({ ...options, cluster, spillDir: join(dataDir, 'spill') });
    const tiering = await openTiering(cluster, {
      scratchDir: join(dataDir, 'tiering'),
      limits: options.lakeLimits,
    });
    const jobs = new JobHost(cluster, functions, tiering.history, join(dataDir, 'joins'));
    shared.push(functions, queries, tiering, jobs);
    const services = { cluster, functions, queries, history: tiering.history };
    const buckets = hostBuckets(member, directory, options.cacheBytes);
    const housekeeping = housekeepingKind(cluster, () =>
      obsoleteSnapshots(bus, cluster.catalog, cluster.stores.snapshots),
    );
    member.host.register(buckets.kind, ...tiering.kinds, refresherKind(services), housekeeping, ...jobs.kinds);
    undo.push(() => buckets.copies.stop());
    await member.join((slots, signal) => buckets.copies.fetch(slots, signal));
    buckets.copies.follow(() => member.standbySlots);

    const gateway = new Gateway(services);
    undo.push(() => gateway.close());
    await bus.flush();
    joined = cluster;
    isReady = () => member.isReady && stopping === undefined;
    return { id, httpPort: http?.port, stop: () => (stopping ??= undoAll()) };
  } catch (error) {
    await undoAll();
    throw error;
  }
}

function hostBuckets({ context, reserve }: Member, directory: string, cacheBytesMax: number): Buckets {
  const { bus, link, clock, logger, problems, catalog, stores } = context;
  const { snapshots } = stores;
  const buckets = new Buckets({
    bus,
    caller: link.caller,
    clock,
    logger,
    problems,
    checkRoom: () => reserve.checkRoom(),
    writesCompactly: upgradeWatch(context),
    tables: catalog,
    snapshots,
    directory,
    cacheBytesMax,
  });
  buckets.observe(link.signal);
  catalog.onChange(() => void buckets.removeOrphans());
  void buckets.removeOrphans();
  return buckets;
}

import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { ActorHost, type Logger } from '@millrace/actor';
import { pause, retrying, throwIfStopped } from '@millrace/async';
import type { Bus, NodeStatus } from '@millrace/bus';
import { type Clock, MillraceError } from '@millrace/model';
import type { FileStore } from '@millrace/storage';
import { allocatorKind } from './allocator.js';
import { catalogKind, tableKind } from './catalog/catalog-actor.js';
import { MemberCatalog } from './catalog/member-catalog.js';
import type { ClusterContext } from './context.js';
import { backlogWatcherKind } from './ingest/backlog-watcher.js';
import { DuplicateWindow } from './ingest/duplicate-window.js';
import { ingestKind } from './ingest/ingest-actor.js';
import type { BucketRange } from './membership/balance.js';
import { Membership } from './membership/membership.js';
import { Peers } from './membership/peers.js';
import { rescalerKind } from './rescale/rescaler.js';
import { declareLabels } from './status/measures.js';
import { Problems } from './status/problems.js';
import type { OwnedSlots } from './status/status.js';
import { Reserve } from './stores/reserve.js';
import { type ClusterStores, openStores } from './stores/stores.js';

export interface MemberOptions {
  readonly bus: Bus;
  /** The node's name, as a subject token. */
  readonly id: string;
  /** The name that the workers of one node share. */
  readonly machine: string;
  readonly replicas: number;
  readonly leaseMs: number;
  readonly clock: Clock;
  readonly logger: Logger;
  /** Where snapshots go, if not to NATS. */
  readonly snapshotFiles?: FileStore | undefined;
  readonly lake?: FileStore | undefined;
  /** What the mailboxes of all actors may hold together, if less than by default. */
  readonly mailboxesBytes?: number | undefined;
}

/** Fetches the shards of slots that another node serves. It does not fail. */
export type Warmer = (slots: ReadonlySet<number>, signal: AbortSignal) => Promise<void>;

/** For how long a node retries a request on behalf of a user or an actor. */
const requestDeadlineMs = 25_000;
const startDeadlineMs = 60_000;

/** One node's part in the cluster: its catalog replica, its actors, and its lease on the slots that they live in. */
export class Member {
  readonly context: ClusterContext;
  readonly host: ActorHost;
  readonly reserve: Reserve;
  readonly #abort = new AbortController();
  #membership: Membership | undefined;

  /** Resolves with the catalog loaded. Further actor kinds are registered with `host` before `join`. */
  static async open(options: MemberOptions): Promise<Member> {
    const patiently = { deadlineMs: startDeadlineMs };
    const member = new Member(
      options,
      await retrying(patiently, () => openStores(options.bus, options.replicas, options.snapshotFiles)),
    );
    await retrying(patiently, () => member.context.catalog.sync()).catch(async (error: unknown) => {
      await member.leave();
      throw error;
    });
    return member;
  }

  private constructor(
    private readonly options: MemberOptions,
    stores: ClusterStores,
  ) {
    const { bus, id, clock, logger, replicas, lake, mailboxesBytes } = options;
    const limits = mailboxesBytes === undefined ? {} : { hostBytesMax: mailboxesBytes };
    const { signal } = this.#abort;
    setMaxListeners(0, signal);
    const hasLease = (): boolean => this.#membership?.hasLease ?? false;
    this.host = new ActorHost({ bus, logger, limits, hasLease, leaseFault: () => this.#membership?.leaseFault });
    bus.onMove = () => logger.warn('JetStream has long been silent, so the node tries another NATS server');
    const problems = new Problems(logger, clock);
    this.reserve = new Reserve(bus, problems, signal);
    const patience = { deadlineMs: requestDeadlineMs, signal };
    const catalog = new MemberCatalog(stores.catalog, logger, patience, () => this.#membership);
    const peers = new Peers(
      bus,
      `${id}-${randomBytes(6).toString('hex')}`,
      () => this.#membership?.nodes ?? [],
      signal,
    );
    const link = { caller: this.host, directory: catalog, ...patience };
    const confirmCatalog = (): Promise<void> => catalog.confirm();
    this.context = { bus, link, catalog, confirmCatalog, stores, peers, clock, logger, problems, replicas, lake };
    declareLabels(this.context);
    for (const verb of ['catalog', 'tombstones']) peers.handle(verb, (revision: number) => catalog.reach(revision));
    peers.handle('status', () => this.#status());
    peers.handle('slots', (): OwnedSlots => ({ id, slots: [...(this.#membership?.slots('owners') ?? [])] }));
    this.host.register(
      ...[catalogKind, tableKind, allocatorKind, ingestKind, backlogWatcherKind, rescalerKind].map((kind) =>
        kind(this.context),
      ),
    );
  }

  get isReady(): boolean {
    return this.#membership?.isReady ?? false;
  }

  /** The slots that this node gets if their owners are lost. */
  get standbySlots(): ReadonlySet<number> {
    return this.#membership?.slots('standbys') ?? new Set();
  }

  /** Resolves once this node serves its share of the slots. */
  async join(warm: Warmer): Promise<void> {
    const { bus, peers, stores, catalog, logger } = this.context;
    const own = (slots: ReadonlySet<number>): void => this.host.own(slots);
    const { id, machine, leaseMs } = this.options;
    const ranges = (): BucketRange[] =>
      catalog.generations().map(({ firstSlot, settings }) => ({
        firstSlot,
        buckets: settings.buckets,
        hasStandby: settings.hasStandby ?? false,
      }));
    this.#membership = new Membership({
      self: peers.self,
      id,
      machine,
      ranges,
      warm,
      stores,
      leaseMs,
      logger,
      serverWatch: bus.watchServer(),
      own,
      prepare: () => catalog.sync(),
    });
    let deadline = performance.now() + startDeadlineMs + leaseMs;
    while (!this.isReady) {
      // Fetching large shards takes as long as it takes.
      if (this.#membership.isAdmitted) deadline = performance.now() + startDeadlineMs + leaseMs;
      throwIfStopped(this.#abort.signal);
      if (performance.now() > deadline) throw new MillraceError('UNAVAILABLE', 'the node could not join the cluster');
      await pause(10);
    }
    // The backlog watcher does this too, and tries again, but a new cluster's first events should not come before it.
    await new DuplicateWindow(this.context).close().catch(() => undefined);
  }

  /** Hands the slots over, stops the actors and flushes their shards. */
  async leave(): Promise<void> {
    await this.#membership?.leave();
    this.#abort.abort(new MillraceError('UNAVAILABLE', 'the node is stopping'));
    await this.host.close();
    this.context.peers.close();
  }

  #status(): NodeStatus {
    const { heapUsed: heapBytes, rss: rssBytes } = process.memoryUsage();
    return {
      id: this.options.id,
      ...this.host.stats,
      heapBytes,
      rssBytes,
      uptimeSeconds: Math.floor(process.uptime()),
      problems: this.context.problems.list(),
    };
  }
}

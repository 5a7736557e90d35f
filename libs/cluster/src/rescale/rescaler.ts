import { ask, type Link, logOffsets, mapBuckets, TableRef } from '@millrace/access';
import { type Actor, type ActorContext, defineKind, type Handlers, type HostedKind } from '@millrace/actor';
import { mapConcurrently, Notifier, pause, throwIfStopped } from '@millrace/async';
import { type Address, addressOf } from '@millrace/bus';
import {
  generationsOf,
  type Handover,
  hasCode,
  isRescaling,
  lineageOf,
  roleOf,
  type TableDescriptor,
} from '@millrace/model';
import { changeCatalog } from '../catalog/catalog-actor.js';
import type { CatalogReplica } from '../catalog/replica.js';
import { perRevision } from '../chores.js';
import type { ClusterContext } from '../context.js';
import { BucketCopier } from './copier.js';
import { copyTombstones } from './tombstones.js';

interface RescalerProtocol {
  /** Waits a while for a retired generation to hold its successor's changes below `heads`, and says whether it does. */
  reach: { request: { readonly heads: readonly number[] }; reply: boolean };
}

/** A generation and the one after it. */
interface Pair {
  readonly older: TableDescriptor;
  readonly newer: TableDescriptor;
}

const copiesAtOnceMax = 8;
/** The table is frozen once a round has had this few changes to copy, or after this many rounds. */
const freezeBelowChanges = 20_000;
const freezeAfterRounds = 10;
/** A retired generation stays this long, as do the idempotency keys that only it remembers. */
const retiredKeepMs = 86_400_000;
const pollMs = 2000;

function rescalerAddress({ id }: TableDescriptor): Address<RescalerProtocol> {
  return addressOf('rescaler', id);
}

function pairsOf(table: TableDescriptor): Pair[] {
  const all = generationsOf(table);
  return all.slice(1).map((newer, index) => ({ older: all[index] as TableDescriptor, newer }));
}

/** Whether a job that was planned on this generation, or on one before it, still runs. */
function isNeeded(catalog: CatalogReplica, table: TableDescriptor): boolean {
  const all = generationsOf(table);
  const ids = all.slice(0, all.findIndex(({ id }) => id === table.id) + 1).map(({ id }) => id);
  return catalog.objects().some(({ uses }) => uses.some(({ tableId }) => ids.includes(tableId)));
}

/** The id of the table's oldest generation, if that is retired and nothing can need it any more. */
export function spentGeneration({ catalog, clock }: ClusterContext, table: TableDescriptor): string | undefined {
  const [oldest] = table.generations ?? [];
  const isOld = oldest?.role === 'retired' && clock.now() - oldest.since >= retiredKeepMs;
  const isTiered = table.lake?.gap === undefined && !table.lake?.handovers.some(({ from }) => from === oldest?.id);
  return isOld && isTiered && !isNeeded(catalog, generationsOf(table)[0] as TableDescriptor) ? oldest.id : undefined;
}

/** Resolves once the table has the bucket count that it was last given, or has been dropped. */
export async function awaitRescale(
  { catalog, peers }: ClusterContext,
  table: TableDescriptor,
  signal: AbortSignal,
): Promise<void> {
  const isChanging = (latest: TableDescriptor | undefined): boolean =>
    latest !== undefined && lineageOf(latest) === lineageOf(table) && isRescaling(latest);
  for (; isChanging(catalog.peek(table)); await pause(20, signal)) throwIfStopped(signal);
  await peers.askAll('catalog', catalog.revision);
}

/** Resolves once the generation `id`, if it is retired, has every change that its table had at the call. */
export async function awaitMirror({ catalog, link }: ClusterContext, id: string, signal: AbortSignal): Promise<void> {
  const table = catalog.tableById(id);
  const pairs =
    table && roleOf(table) === 'retired' ? pairsOf(table).filter(({ older }) => roleOf(older) === 'retired') : [];
  for (const { older, newer } of pairs.slice(pairs.findIndex((pair) => pair.older.id === id)).reverse()) {
    const source = new TableRef({ ...link, signal }, newer);
    const heads = await mapBuckets(source.buckets, async (bucket) => (await logOffsets(source, bucket)).head);
    while (!(await ask(source.link, rescalerAddress(older), 'reach', { heads }, pollMs)));
  }
}

/** One actor for each pair of generations that has work: to fill the newer, or to keep the older up to date for jobs. */
export function rescalerKind(cluster: ClusterContext): HostedKind {
  const { catalog } = cluster;
  return defineKind<RescalerProtocol>({
    name: 'rescaler',
    concurrent: ['reach'],
    residents: perRevision(catalog, () =>
      catalog
        .tables()
        .flatMap(pairsOf)
        .map(({ older }) => rescalerAddress(older)),
    ),
    activate: async (context) => new Rescaler(cluster, context),
  });
}

class Rescaler implements Actor<RescalerProtocol> {
  readonly #link: Link;
  readonly #progress = new Notifier();
  readonly #loop: Promise<void>;
  #mirrors: readonly BucketCopier[] = [];

  constructor(
    private readonly cluster: ClusterContext,
    private readonly context: ActorContext,
  ) {
    this.#link = { ...cluster.link, signal: context.signal };
    this.#loop = this.#run().catch((error: unknown) => this.#end(error));
  }

  readonly handlers: Handlers<RescalerProtocol> = {
    reach: async ({ heads }) => {
      const isReached = (): boolean =>
        !this.#isMirrored() || heads.every((head, bucket) => (this.#mirrors[bucket]?.offset ?? -1) >= head);
      if (!isReached()) await this.#progress.wait(pollMs, this.context.signal);
      return isReached();
    },
  };

  stop(): Promise<void> {
    return this.#loop;
  }

  /**
   * A conflict is a copier's fence at work: an earlier activation has saved late, or a save whose reply was slow has been
   * sent twice. Nothing is lost by it, and the next activation goes on from the progress that is stored.
   */
  #end(error: unknown): void {
    const { context } = this;
    const isFenced = hasCode(error, 'VERSION_CONFLICT');
    if (isFenced) context.logger.info('a copy of buckets resumes from its stored progress', { error });
    if (isFenced || !this.#pair()) context.retire();
    else context.fail(error);
  }

  #pair(): Pair | undefined {
    const older = this.cluster.catalog.tableById(this.context.path[0] ?? '');
    return older && pairsOf(older).find((pair) => pair.older.id === older.id);
  }

  #isMirrored(): boolean {
    const pair = this.#pair();
    return pair !== undefined && isNeeded(this.cluster.catalog, pair.older);
  }

  async #run(): Promise<void> {
    await this.cluster.catalog.sync();
    const pair = this.#pair();
    if (!pair) return this.context.retire();
    const [older, newer] = [new TableRef(this.#link, pair.older), new TableRef(this.#link, pair.newer)];
    if (roleOf(pair.newer) === 'next') await this.#fill(older, newer);
    await mapBuckets(older.buckets, (bucket) => BucketCopier.forget(older, bucket, pair.newer.id));
    if (this.#isMirrored()) await this.#mirror(older, newer);
    await mapBuckets(newer.buckets, (bucket) => BucketCopier.forget(newer, bucket, pair.older.id));
  }

  async #fill(older: TableRef, newer: TableRef): Promise<void> {
    const { database, name, id } = older.table;
    const take = (step: 'freeze' | 'switch', handover?: Handover): Promise<unknown> =>
      changeCatalog(this.#link, { kind: 'rescale', table: { database, name }, step, generation: id, handover });
    const copiers = await mapBuckets(older.buckets, (bucket) => BucketCopier.open(older, bucket, newer, 'rows'));
    const round = async (): Promise<number> =>
      (await mapConcurrently(copiers, copiesAtOnceMax, (copier) => copier.catchUp())).reduce(
        (sum, count) => sum + count,
        0,
      );
    // Tombstones are not in the changelog, so those that change meanwhile are copied again once the table is frozen.
    const tombstonesFrom = (times: readonly number[]): Promise<number[]> =>
      mapConcurrently(older.buckets, copiesAtOnceMax, (bucket) =>
        copyTombstones(older, bucket, newer, times[bucket] ?? 0),
      );
    await round();
    const copiedUntil = await tombstonesFrom([]);
    for (let rounds = 1; rounds < freezeAfterRounds && (await round()) > freezeBelowChanges; rounds++);
    await take('freeze');
    await round();
    await tombstonesFrom(copiedUntil);
    // The new buckets' own changes start here. A restart before the switch copies nothing more, as the old are frozen.
    await mapBuckets(newer.buckets, (bucket) => BucketCopier.open(newer, bucket, older, 'changes'));
    const headsOf = (table: TableRef): Promise<number[]> =>
      mapBuckets(table.buckets, async (bucket) => (await logOffsets(table, bucket)).head);
    await take('switch', { from: id, to: newer.table.id, ends: await headsOf(older), starts: await headsOf(newer) });
  }

  /** Jobs go on reading the buckets that they were planned on, which now follow the new ones. */
  async #mirror(older: TableRef, newer: TableRef): Promise<void> {
    this.#mirrors = await mapBuckets(newer.buckets, (bucket) => BucketCopier.open(newer, bucket, older, 'changes'));
    const follow = async (copier: BucketCopier): Promise<void> => {
      for (this.#progress.notify(); this.#isMirrored(); this.#progress.notify()) await copier.step(pollMs);
    };
    await Promise.all(this.#mirrors.map(follow));
  }
}

import type { Logger } from '@millrace/actor';
import { hasCode } from '@millrace/model';
import type { ClusterStores } from '../stores/stores.js';
import type { BucketRange } from './balance.js';
import type { Lease } from './lease.js';
import { encodePlacement, type MemberInfo, type Placement, promote, replan } from './placement.js';
import type { Roster } from './roster.js';

const placementKey = 'current';

/** A target that has not fetched its shards after this long gets its slots all the same. */
const warmMsMax = 30 * 60_000;

/**
 * Admits and evicts members, and moves slots. The oldest live member plays this part, so any node takes it over when
 * those before it fall silent. Two that both believe they are first do no harm: each step is a compare-and-set.
 */
export class Coordinator {
  #plan = { number: 0, seenAt: 0 };

  constructor(
    private readonly roster: Roster,
    private readonly stores: ClusterStores,
    private readonly ranges: () => readonly BucketRange[],
    private readonly logger: Logger,
  ) {}

  async step(lease: Lease, placement: Placement, revision: number): Promise<void> {
    const { roster } = this;
    const admitted = placement.members.map(({ holder }) => holder);
    const newcomers = roster.nodes().filter((holder) => !admitted.includes(holder));
    const candidates = [...admitted, ...newcomers.sort()];
    if (candidates.find((holder) => roster.isAlive(holder)) !== lease.holder) return;
    const members: MemberInfo[] = [];
    for (const holder of candidates) {
      if (!roster.isAlive(holder) && (await this.#evict(holder, lease))) continue;
      const seat = roster.sighting(holder)?.heartbeat?.seat ?? placement.members[admitted.indexOf(holder)];
      if (seat && (admitted.includes(holder) || roster.isAlive(holder))) members.push(seat);
    }
    const isSame = JSON.stringify(members) === JSON.stringify(placement.members);
    const next = isSame ? this.#promoted(placement) : replan(placement, members, this.ranges());
    if (!next) return;
    try {
      await this.stores.placement.put(placementKey, encodePlacement(next), revision);
      if (!isSame) this.logger.info('the members of the cluster changed', { members: members.map(({ id }) => id) });
    } catch (error) {
      if (!hasCode(error, 'VERSION_CONFLICT')) throw error;
    }
  }

  #promoted(placement: Placement): Placement | undefined {
    if (this.#plan.number !== placement.plan) this.#plan = { number: placement.plan, seenAt: performance.now() };
    const isOverdue = performance.now() - this.#plan.seenAt > warmMsMax;
    const isWarm = ({ holder }: MemberInfo): boolean =>
      this.roster.sighting(holder)?.heartbeat?.warmed === placement.plan;
    return promote(placement, (member) => isOverdue || isWarm(member));
  }

  /** Whether the node's lease has certainly ended. */
  async #evict(node: string, own: Lease): Promise<boolean> {
    const { leases } = this.stores;
    const sighting = this.roster.sighting(node);
    // While NATS was away nobody could renew, so a node counts as silent only for as long as this one was heard.
    if (sighting?.heartbeat && own.unbrokenMs < sighting.heartbeat.leaseMs) return false;
    try {
      // With no heartbeat in sight this only confirms that the key is still absent, as the watch may lag.
      const revision = await leases.delete(node, sighting?.revision ?? 0);
      this.roster.record({ key: node, revision, value: undefined });
      if (sighting?.heartbeat) this.logger.warn("a node's lease ran out", { node });
      return true;
    } catch (error) {
      if (!hasCode(error, 'VERSION_CONFLICT')) throw error;
      this.roster.replace(await leases.get(node));
      return false;
    }
  }
}

import type { Logger } from '@millrace/actor';
import { Notifier, pause } from '@millrace/async';
import type { KeyEntry, ServerWatch } from '@millrace/bus';
import { hasCode, type MillraceError } from '@millrace/model';
import type { ClusterStores } from '../stores/stores.js';
import type { BucketRange } from './balance.js';
import { Coordinator } from './coordinator.js';
import { Lease } from './lease.js';
import { decodePlacement, emptyPlacement, type MemberInfo, type Part, type Placement, slotsOf } from './placement.js';
import { Roster } from './roster.js';

export interface MembershipOptions extends Pick<MemberInfo, 'id' | 'machine'> {
  /** Unique to this process. */
  readonly self: string;
  readonly stores: ClusterStores;
  readonly leaseMs: number;
  readonly logger: Logger;
  /** Is told how renewals fare. They need a majority, while a server that is cut off still answers much else. */
  readonly serverWatch: ServerWatch;
  ranges(): readonly BucketRange[];
  /** Must stop serving every other slot before it returns. */
  own(slots: ReadonlySet<number>): void;
  /** Runs before slots are taken on. */
  prepare(): Promise<void>;
  /** Fetches the shards of slots that another node still serves. It does not fail. */
  warm(slots: ReadonlySet<number>, signal: AbortSignal): Promise<void>;
}

const renewalsPerLease = 5;
const stepEveryMs = 100;
/** How long a node that is leaving goes on serving while the others fetch its shards. */
const handoverMsMax = 60_000;

/**
 * Keeps a node in the cluster, and tells it which slots to serve. A node gives slots up as soon as it sees a new
 * placement, and says so in its heartbeat. It takes slots on only when every member has said so. A member is dropped
 * only once its lease has ended, so no two nodes that hold leases ever serve one slot.
 */
export class Membership {
  readonly #abort = new AbortController();
  readonly #roster = new Roster();
  readonly #coordinator: Coordinator;
  /** An evicted node joins again under a new name, so that no placement made before its eviction gives it slots. */
  #incarnations = 0;
  #lease: Lease;
  readonly #news = new Notifier();
  readonly #renewal = new Notifier();
  readonly #loops: Promise<unknown>;
  #placement: Placement = emptyPlacement;
  #revision = 0;
  #slots: ReadonlySet<number> = new Set();
  /** The revision of the placement whose slots are all being served. */
  #served = -1;
  #hasSettled = false;
  #isLeaving = false;
  /** The plan whose shards this node has fetched. */
  #warmed = -1;
  #warming = new AbortController();

  constructor(private readonly options: MembershipOptions) {
    const { stores, logger, ranges } = options;
    const { signal } = this.#abort;
    this.#lease = this.#newLease();
    this.#coordinator = new Coordinator(this.#roster, stores, ranges, logger);
    const error = (error: unknown): void => logger.debug('a membership watch was interrupted', { error });
    const sawHeartbeat = (entry: KeyEntry): void => {
      this.#roster.record(entry);
      this.#news.notify();
    };
    this.#loops = Promise.all([
      stores.leases.watch({ entry: sawHeartbeat, error }, signal),
      stores.placement.watch({ entry: (entry) => this.#obey(entry), error }, signal),
      this.#renewLoop(),
      this.#stepLoop(),
    ]);
  }

  /** The `self` of every member. */
  get nodes(): readonly string[] {
    return [...new Set(this.#placement.members.map(({ holder }) => holder.slice(0, holder.lastIndexOf('/'))))];
  }

  /** Whether no other node can be serving this one's slots. */
  get hasLease(): boolean {
    return this.#lease.isValid;
  }

  /** Why the node has no lease, if the cause is known. */
  get leaseFault(): MillraceError | undefined {
    return this.#lease.refusal;
  }

  /** Whether the node is a member, though slots may still be on their way to it. */
  get isAdmitted(): boolean {
    return this.#served >= 0;
  }

  /** Whether the node has been given its share of the slots, and may serve. */
  get isReady(): boolean {
    return this.hasLease && this.#hasSettled;
  }

  slots(part: Part): ReadonlySet<number> {
    return slotsOf(this.#placement, this.#lease.holder, part);
  }

  /** Goes on serving until the others are ready for its slots, then leaves so that nobody waits for its lease. */
  async leave(): Promise<void> {
    this.#isLeaving = true;
    this.#renewal.notify();
    const deadline = performance.now() + handoverMsMax;
    const isHeir = ({ holder }: MemberInfo): boolean => holder !== this.#lease.holder && this.#roster.isStaying(holder);
    while (this.hasLease && this.#slots.size > 0 && this.#placement.members.some(isHeir)) {
      if (performance.now() > deadline) break;
      await this.#news.wait(stepEveryMs);
    }
    this.#abort.abort();
    this.#warming.abort();
    this.#own(new Set());
    await this.#loops;
    await this.#lease.release().catch((error: unknown) => {
      this.options.logger.warn('the node left without notice; others take over when its lease ends', { error });
    });
  }

  #obey({ revision, value }: KeyEntry): void {
    if (revision <= this.#revision || this.#abort.signal.aborted) return;
    const { plan } = this.#placement;
    this.#placement = value ? decodePlacement(value) : emptyPlacement;
    this.#revision = revision;
    const own = this.slots('owners');
    this.#own(new Set([...this.#slots].filter((slot) => own.has(slot))));
    this.#roster.prune(this.#placement.members.map(({ holder }) => holder));
    if (plan !== this.#placement.plan) void this.#warm(this.#placement.plan);
    this.#renewal.notify();
    this.#news.notify();
  }

  async #warm(plan: number): Promise<void> {
    this.#warming.abort();
    this.#warming = new AbortController();
    const { signal } = this.#warming;
    const slots = this.slots('targets');
    if (slots.size === 0) return;
    await this.options.warm(slots, signal);
    if (signal.aborted) return;
    this.#warmed = plan;
    this.#renewal.notify();
  }

  #own(slots: ReadonlySet<number>): void {
    this.#slots = slots;
    this.options.own(slots);
  }

  async #renewLoop(): Promise<void> {
    const { id, machine, leaseMs, logger, serverWatch } = this.options;
    const { signal } = this.#abort;
    while (!signal.aborted) {
      const [lease, obeys, warmed, isLeaving] = [this.#lease, this.#revision, this.#warmed, this.#isLeaving];
      const sentAt = performance.now();
      try {
        const isHeld = await lease.renew({ obeys, warmed, seat: { holder: lease.holder, id, machine, isLeaving } });
        if (lease.isValid) serverWatch.heard();
        if (!isHeld) {
          logger.warn('this node was evicted after its lease ran out, and joins again');
          this.#startOver();
        }
        const isTold = obeys === this.#revision && warmed === this.#warmed && isLeaving === this.#isLeaving;
        if (this.#lease.isValid && isTold) await this.#renewal.wait(leaseMs / renewalsPerLease, signal);
      } catch (error) {
        logger.debug('the lease was not renewed', { error });
        if (hasCode(error, 'STORAGE_FULL')) serverWatch.heard();
        else serverWatch.missed(sentAt);
        await pause(stepEveryMs, signal);
      }
    }
  }

  #newLease(): Lease {
    const { stores, self, leaseMs } = this.options;
    return new Lease(stores.leases, `${self}/${++this.#incarnations}`, leaseMs);
  }

  #startOver(): void {
    this.#lease = this.#newLease();
    [this.#served, this.#warmed, this.#hasSettled] = [-1, -1, false];
    this.#warming.abort();
    this.#own(new Set());
  }

  async #stepLoop(): Promise<void> {
    const { signal } = this.#abort;
    const note = (error: unknown): void => this.options.logger.debug('a membership step failed', { error });
    while (!signal.aborted) {
      await this.#takeSlots().catch(note);
      await this.#coordinator.step(this.#lease, this.#placement, this.#revision).catch(note);
      await this.#news.wait(stepEveryMs, signal);
    }
  }

  async #takeSlots(): Promise<void> {
    const [revision, lease] = [this.#revision, this.#lease];
    const holders = this.#placement.members.map(({ holder }) => holder);
    if (this.#served === revision || !lease.isValid || !holders.includes(lease.holder)) return;
    const obeys = (node: string): boolean => (this.#roster.sighting(node)?.heartbeat?.obeys ?? -1) >= revision;
    if (!holders.every(obeys)) return;
    await this.options.prepare();
    if (revision !== this.#revision || lease !== this.#lease || this.#abort.signal.aborted) return;
    this.#served = revision;
    this.#hasSettled ||= this.slots('targets').size === 0;
    this.#own(this.slots('owners'));
  }
}

import { type KeyValueStore, packVersioned, unpackVersioned } from '@millrace/bus';
import { hasCode, MillraceError } from '@millrace/model';
import type { MemberInfo } from './placement.js';

const heartbeatFormatVersion = 1;

export interface Heartbeat {
  /** The revision of the newest placement under which this node serves no slot that is not its own. */
  readonly obeys: number;
  /** The plan whose shards this node has fetched. */
  readonly warmed: number;
  readonly seat: MemberInfo;
  /** How long others must see no new heartbeat before they may evict this node. */
  readonly leaseMs: number;
}

export function decodeHeartbeat(bytes: Uint8Array): Heartbeat {
  return unpackVersioned(heartbeatFormatVersion, bytes, 'a heartbeat');
}

/** The holder stops this share of the lease early, for clocks that run at different rates. */
const safetyShare = 0.1;

/**
 * A node's right to serve. It renews a key by compare-and-set, and the lease runs from the moment a renewal was sent.
 * Others evict it by deleting the key at a revision that they have seen unchanged for a whole lease, so once an eviction
 * succeeds, the lease has run out and no renewal of it can succeed.
 */
export class Lease {
  #revision = 0;
  #validUntil = 0;
  #validSince = 0;
  #refusal: MillraceError | undefined;

  constructor(
    private readonly store: KeyValueStore,
    readonly holder: string,
    private readonly leaseMs: number,
  ) {}

  get isValid(): boolean {
    return performance.now() < this.#validUntil;
  }

  /** For how long the lease has been valid without a break. */
  get unbrokenMs(): number {
    return this.isValid ? performance.now() - this.#validSince : 0;
  }

  /** Set while renewals fail because JetStream is full. */
  get refusal(): MillraceError | undefined {
    return this.#refusal;
  }

  /** Returns false if the holder has been evicted, which ends this lease for good. */
  async renew(news: Omit<Heartbeat, 'leaseMs'>): Promise<boolean> {
    const sentAt = performance.now();
    const heartbeat = packVersioned(heartbeatFormatVersion, { ...news, leaseMs: this.leaseMs } satisfies Heartbeat);
    try {
      this.#revision = await this.store.put(this.holder, heartbeat, this.#revision, this.leaseMs / 3);
      if (!this.isValid) this.#validSince = performance.now();
      this.#refusal = undefined;
      this.#validUntil = sentAt + this.leaseMs * (1 - safetyShare);
      return true;
    } catch (error) {
      if (hasCode(error, 'STORAGE_FULL')) this.#refusal = MillraceError.from(error).within('no lease can be renewed');
      if (!hasCode(error, 'VERSION_CONFLICT')) throw error;
      // Either an earlier renewal was stored and its reply lost, or the key is gone.
      const { revision, value } = await this.store.get(this.holder);
      this.#revision = revision;
      if (!value) this.#validUntil = 0;
      return value !== undefined;
    }
  }

  /** Lets others take over at once. The node must serve nothing by now. */
  async release(): Promise<void> {
    this.#validUntil = 0;
    await this.store.delete(this.holder, (await this.store.get(this.holder)).revision);
  }
}

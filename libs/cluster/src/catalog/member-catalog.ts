import type { Logger } from '@millrace/actor';
import { retrying } from '@millrace/async';
import type { KeyValueStore } from '@millrace/bus';
import { MillraceError } from '@millrace/model';
import type { Membership } from '../membership/membership.js';
import { CatalogReplica } from './replica.js';

/**
 * The catalog of a node that takes part in the cluster. A change waits only for members, and a leader that is cut off
 * from its peers goes on answering for some seconds, so without a lease neither this copy nor NATS's word is current.
 */
export class MemberCatalog extends CatalogReplica {
  constructor(
    store: KeyValueStore,
    logger: Logger,
    private readonly patience: { readonly deadlineMs: number; readonly signal: AbortSignal },
    /** Undefined until the node starts to join. */
    private readonly membership: () => Membership | undefined,
  ) {
    super(store, logger, patience.signal);
  }

  override async sync(): Promise<void> {
    await retrying(this.patience, async () => this.#checkLease());
    await super.sync();
  }

  /** As `sync`, but it costs nothing on a member, which every change has waited for. */
  async confirm(): Promise<void> {
    const membership = this.membership();
    if (membership?.hasLease && membership.isAdmitted) return;
    await retrying(this.patience, async () => {
      this.#checkLease();
      await super.sync();
    });
  }

  #checkLease(): void {
    const membership = this.membership();
    // A renewal that is refused for want of space has reached the leader.
    if (!membership || membership.hasLease || membership.leaseFault) return;
    throw new MillraceError('UNAVAILABLE', "the node's lease has run out");
  }
}

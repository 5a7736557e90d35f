import type { KeyEntry } from '@millrace/bus';
import { decodeHeartbeat, type Heartbeat } from './lease.js';

export interface Sighting {
  readonly revision: number;
  /** Undefined for a member of which no heartbeat has been seen. */
  readonly heartbeat: Heartbeat | undefined;
  readonly seenAt: number;
}

/** What one node has seen of everybody's heartbeats, timed by its own monotonic clock. */
export class Roster {
  readonly #sightings = new Map<string, Sighting>();

  /** Takes an entry unless a newer one has been seen. */
  record(entry: KeyEntry): void {
    if (entry.revision > (this.#sightings.get(entry.key)?.revision ?? 0)) this.replace(entry);
  }

  /** Takes an entry that the store's leader has just given, which is at revision 0 if the key has aged out. */
  replace({ key, revision, value }: KeyEntry): void {
    this.#sightings.set(key, { revision, heartbeat: value && decodeHeartbeat(value), seenAt: performance.now() });
  }

  sighting(node: string): Sighting | undefined {
    return this.#sightings.get(node);
  }

  /** Whether the node has a heartbeat that is younger than its lease. */
  isAlive(node: string): boolean {
    const sighting = this.#sightings.get(node);
    return sighting?.heartbeat !== undefined && performance.now() - sighting.seenAt <= sighting.heartbeat.leaseMs;
  }

  isStaying(node: string): boolean {
    return this.isAlive(node) && !this.#sightings.get(node)?.heartbeat?.seat.isLeaving;
  }

  /** Every node that has a heartbeat, alive or not. */
  nodes(): string[] {
    return [...this.#sightings].flatMap(([node, { heartbeat }]) => (heartbeat ? [node] : []));
  }

  /** Forgets the departed, apart from `members`. */
  prune(members: readonly string[]): void {
    for (const [node, { heartbeat }] of this.#sightings)
      if (!heartbeat && !members.includes(node)) this.#sightings.delete(node);
  }
}

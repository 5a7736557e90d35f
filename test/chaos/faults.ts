import { setTimeout as sleep } from 'node:timers/promises';
import type { Random } from '../support/index.js';
import { backUpAndRestore } from './restore.js';
import type { World } from './world.js';

export interface Draw {
  readonly node: number;
  /** From 0 to 1. They are drawn beforehand, so that timing cannot change what a seed means. */
  readonly shares: readonly [number, number];
}

/** A fault lasts for a drawn time, so these sleeps are the test and not a wait. */
const linger = (share: number, msMax: number) => sleep(share * msMax);

const restartAfterKill =
  (wipe: boolean) =>
  async (world: World, { node, shares }: Draw) => {
    await world.nodes[node].stop('SIGKILL');
    await linger(shares[0], world.options.leaseMs);
    await world.startNode(node, { wipe });
  };

async function drawStream(world: World, share: number): Promise<string> {
  const streams = (await world.nats.streams()).filter((name) => /__(log_|leases|events|catalog)/.test(name)).sort();
  return streams[Math.floor(share * streams.length)];
}

/** Each does its harm and undoes it. One that makes checks of its own gives their violations. */
export const faults = {
  'kill-node': restartAfterKill(false),
  'wipe-disk': restartAfterKill(true),

  'pause-node': async (world: World, { node, shares }: Draw) => {
    await world.untilEvicted(node, () => world.nodes[node].signal('SIGSTOP'));
    await linger(shares[0], 1000);
    world.nodes[node].signal('SIGCONT');
  },

  'cut-link': async (world: World, { node, shares }: Draw) => {
    world.links[node].cut();
    await linger(shares[0], 2 * world.options.leaseMs);
    world.links[node].heal();
  },

  /** The node goes on taking requests, and what it sends arrives after its buckets have a new owner. */
  'stall-link': async (world: World, { node, shares }: Draw) => {
    await world.untilEvicted(node, () => world.links[node].stall('up'));
    await linger(1 + shares[0], 1000);
    world.links[node].heal();
  },

  /** Writes are applied, and their writers never hear of it. */
  'lose-replies': async (world: World, { shares }: Draw) => {
    world.clientLink.stall('down');
    await linger(1 + shares[0], 500);
    world.clientLink.cut();
    world.clientLink.heal();
  },

  'kill-nats-leader': async (world: World, { shares }: Draw) => {
    const leader = await world.nats.leaderOf(await drawStream(world, shares[0]));
    await world.nats.kill(leader);
    await linger(shares[1], 6000);
    await world.nats.restart(leader);
    await world.nats.settled();
  },

  /** Longer than an election, so the server wakes as a leader that has been replaced. */
  'pause-nats-leader': async (world: World, { shares }: Draw) => {
    const { pid } = world.nats.servers[await world.nats.leaderOf(await drawStream(world, shares[0]))];
    process.kill(pid, 'SIGSTOP');
    await linger(2 + shares[1], 4000);
    process.kill(pid, 'SIGCONT');
    await world.nats.settled();
  },

  'rolling-restart': async (world: World) => {
    for (const [index, node] of world.nodes.entries()) {
      await node.stop();
      const [code, signal] = await node.exited;
      if (code !== 0) throw new Error(`n${index} ended with ${signal ?? code} on SIGTERM`);
      await world.startNode(index);
    }
  },

  'backup-restore': backUpAndRestore,
};

export type FaultKind = keyof typeof faults;

/** Deals the kinds like cards, so that each comes once before any comes again. */
export function* schedule(
  random: Random,
  kinds: readonly FaultKind[],
  nodes: number,
): Generator<Draw & { kind: FaultKind }> {
  for (;;) {
    for (const kind of random.shuffled(kinds)) {
      yield { kind, node: random.below(nodes), shares: [random.fraction(), random.fraction()] };
    }
  }
}

import { setTimeout as sleep } from 'node:timers/promises';
import type { SmallDisk } from '../support/small-disk.js';
import { backUpAndRestore } from './restore.js';
import type { Draw, Target } from './schedule.js';
import type { World } from './world.js';

/** A fault lasts for a drawn time, so these sleeps are the test and not a wait. */
const linger = (share: number, msMax: number) => sleep(share * msMax);

const restartAfterKill =
  (wipe: boolean) =>
  async (world: World, { node, shares }: Draw) => {
    await world.nodes[node].stop('SIGKILL');
    await linger(shares[0], world.options.leaseMs);
    await world.startNode(node, { wipe });
  };

/** The server that leads a log, the leases, the events or the catalog. */
async function drawLeader({ nats }: World, share: number): Promise<number> {
  const streams = (await nats.streams()).filter((name) => /__(log_|leases|events|catalog)/.test(name)).sort();
  // There are many logs, so half of the draws are kept for the others.
  const drawn = streams.filter((name) => name.includes('__log_') === share < 0.5);
  return nats.leaderOf(drawn[Math.floor(((2 * share) % 1) * drawn.length)]);
}

/** Takes again and again what the disk's users set free. */
async function keepFull(disk: SmallDisk, ms: number): Promise<void> {
  for (const end = performance.now() + ms; performance.now() < end; await sleep(250)) disk.fill();
  disk.free();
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
    const leader = await drawLeader(world, shares[0]);
    await world.nats.kill(leader);
    await linger(shares[1], 6000);
    await world.nats.restart(leader);
  },

  /** Longer than an election, so the server wakes as a leader that has been replaced. */
  'pause-nats-leader': async (world: World, { shares }: Draw) => {
    const { pid } = world.nats.servers[await drawLeader(world, shares[0])];
    process.kill(pid, 'SIGSTOP');
    await linger(2 + shares[1], 4000);
    process.kill(pid, 'SIGCONT');
  },

  /** The server keeps its clients. It either knows at once that its peers are gone, or gets their messages late. */
  'isolate-nats-leader': async (world: World, { shares }: Draw) => {
    world.nats.isolate(await drawLeader(world, shares[0]), shares[2] < 0.5 ? 'cut' : 'stall');
    await linger(0.25 + shares[1], 10_000);
    world.nats.heal();
  },

  /** Parts every server from every other, or a leader from just one of its peers, which the third still reaches. */
  'split-nats': async (world: World, { shares }: Draw) => {
    const { routes, servers } = world.nats;
    const leader = await drawLeader(world, shares[0]);
    const pair = [leader, (leader + 1) % servers.length];
    for (const { from, to, link } of routes) {
      if (shares[2] < 0.5 || (pair.includes(from) && pair.includes(to))) link.cut();
    }
    await linger(0.25 + shares[1], 8000);
    world.nats.heal();
  },

  'fill-node-disk': (world: World, { node, shares }: Draw) =>
    keepFull(world.disks.nodes[node], 3000 + 6000 * shares[0]),
  'fill-lake-disk': (world: World, { shares }: Draw) => keepFull(world.disks.lake, 3000 + 6000 * shares[0]),

  /** A server does not get over a full disk by itself, so it is restarted, as its operator is told to. */
  'fill-nats-disk': async (world: World, { shares }: Draw) => {
    const leader = await drawLeader(world, shares[0]);
    await keepFull(world.disks.servers[leader], 2000 + 4000 * shares[1]);
    await world.nats.servers[leader].stop();
    await world.nats.restart(leader);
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

export const targets: Record<FaultKind, Target> = {
  'kill-node': 'node',
  'wipe-disk': 'node',
  'pause-node': 'node',
  'cut-link': 'node',
  'stall-link': 'node',
  'lose-replies': 'clients',
  'kill-nats-leader': 'nats',
  'pause-nats-leader': 'nats',
  'isolate-nats-leader': 'nats',
  'split-nats': 'nats',
  'fill-node-disk': 'node',
  'fill-lake-disk': 'lake',
  'fill-nats-disk': 'nats',
  'rolling-restart': 'nodes',
  'backup-restore': 'everything',
};

export const partitions: readonly FaultKind[] = ['isolate-nats-leader', 'split-nats'];
export const fullDisks: readonly FaultKind[] = ['fill-node-disk', 'fill-lake-disk', 'fill-nats-disk'];

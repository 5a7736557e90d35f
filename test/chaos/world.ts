import { rmSync } from 'node:fs';
import { startTestNats, startTestNatsCluster, tempDir, waitFor } from '../support/index.js';
import { Link } from '../support/link.js';
import { range } from '../support/load.js';
import { TestNatsCluster } from '../support/nats-cluster.js';
import { type NodeProcess, spawnNode } from '../support/process.js';

/** Only a cluster that never recovers should exceed this. */
export const patienceMs = 180_000;

export interface WorldOptions {
  readonly servers: number;
  readonly nodes: number;
  readonly leaseMs: number;
  /** A safeguard that `sabotage.js` switches off in every node. */
  readonly without?: 'fencing' | 'deduplication';
}

/** NATS servers and nodes as processes. Each node, and the clients together, reach NATS through a link of their own. */
export class World {
  nats: TestNatsCluster;
  clientLink: Link;
  readonly lake = tempDir();
  readonly links: Link[] = [];
  readonly nodes: NodeProcess[] = [];
  /** Every node process that has run. */
  readonly lives: NodeProcess[] = [];
  readonly #directories: string[] = [];

  constructor(readonly options: WorldOptions) {}

  async start(beforeNodes?: () => Promise<void>): Promise<void> {
    const { servers, nodes } = this.options;
    this.nats =
      servers > 1 ? await startTestNatsCluster({ size: servers }) : new TestNatsCluster([await startTestNats()]);
    const ports = this.nats.servers.map(({ port }) => port);
    this.clientLink = await Link.to(ports);
    for (const _ of range(nodes)) {
      this.links.push(await Link.to(ports));
      this.#directories.push(tempDir());
    }
    await beforeNodes?.();
    const starts = await Promise.allSettled(range(nodes).map((index) => this.startNode(index)));
    for (const start of starts) if (start.status === 'rejected') throw start.reason;
  }

  async startNode(index: number, { wipe = false } = {}): Promise<void> {
    const { servers, leaseMs, without } = this.options;
    const dataDir = this.#directories[index];
    if (wipe) rmSync(dataDir, { recursive: true, maxRetries: 5 });
    this.nodes[index] = await spawnNode(this.links[index].url, {
      dataDir,
      args: ['--id', `n${index}`, '--replicas', String(servers), '--lease-ms', String(leaseMs), '--lake', this.lake],
      nodeArgs: without ? ['--import', new URL(`sabotage.js?${without}`, import.meta.url).href] : [],
    });
    this.lives.push(this.nodes[index]);
  }

  /** Runs `harm`, and resolves once another node has taken the node's lease away. */
  async untilEvicted(index: number, harm: () => unknown): Promise<void> {
    const since = new Date().toISOString();
    await harm();
    const evictions = new RegExp(`"time":"([^"]+)"[^\n]*lease ran out","node":"n${index}-`, 'g');
    const hasEvicted = ({ output }) => [...output.matchAll(evictions)].some(([, time]) => time >= since);
    await waitFor(`the eviction of n${index}`, () => this.nodes.some(hasEvicted), patienceMs);
  }

  /** Resolves when every node is a member and serves its share. */
  async whole(): Promise<void> {
    for (const [index, node] of this.nodes.entries()) {
      const isReady = async () => !node.isRunning || (await fetch(`http://127.0.0.1:${node.httpPort}/readyz`)).ok;
      await waitFor(`n${index} to be ready`, isReady, patienceMs);
      if (!node.isRunning) throw new Error(`n${index} ended by itself:\n${node.output.slice(-4000)}`);
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.lives.map((node) => node.stop('SIGKILL')));
    for (const link of [this.clientLink, ...this.links]) link?.close();
    await this.nats?.stop();
  }
}

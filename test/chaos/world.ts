import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { findNatsServer } from '@millrace/nats-server';
import { startTestNats, startTestNatsCluster, tempDir, waitFor } from '../support/index.js';
import { Link } from '../support/link.js';
import { range } from '../support/load.js';
import { TestNatsCluster } from '../support/nats-cluster.js';
import { type NodeProcess, spawnNode } from '../support/process.js';
import { natsOn, type SmallDisk, smallDisk } from '../support/small-disk.js';
import { natsRelease } from '../support/tools.js';

/** Only a cluster that never recovers should exceed this. */
export const patienceMs = 180_000;

const diskMebibytes = 256;

export interface WorldOptions {
  readonly servers: number;
  readonly nodes: number;
  readonly leaseMs: number;
  /** A release of NATS other than the pinned one. */
  readonly nats?: string;
  /** Whether the routes between the NATS servers go through proxies. */
  readonly isPartitionable?: boolean;
  /** Whether the lake, each node and each NATS server have a file system of their own, which can be filled. */
  readonly hasSmallDisks?: boolean;
  /** A safeguard that `sabotage.js` switches off in every node. */
  readonly without?: 'fencing' | 'deduplication';
}

/** NATS servers and nodes as processes. Each node, and the clients together, reach NATS through a link of their own. */
export class World {
  nats: TestNatsCluster;
  clientLink: Link;
  lake = tempDir();
  disks: { lake: SmallDisk; nodes: SmallDisk[]; servers: SmallDisk[] } | undefined;
  readonly links: Link[] = [];
  readonly nodes: NodeProcess[] = [];
  /** Every node process that has run. */
  readonly lives: NodeProcess[] = [];
  readonly #directories: { path: string; outside: string }[] = [];
  readonly #mounted: SmallDisk[] = [];
  readonly #natsLogs: string[] = [];

  constructor(readonly options: WorldOptions) {}

  /** The words before a command that is to see every disk. */
  get wrapper(): string[] {
    return this.#mounted.at(-1)?.wrapper ?? [];
  }

  /** The end of what each node process printed, and what the NATS servers on small disks did. */
  get logs(): string[] {
    return [...this.lives.map(({ output }) => output), ...this.#natsLogs.map((path) => readFileSync(path, 'utf8'))];
  }

  async start(beforeNodes?: () => Promise<void>): Promise<void> {
    const { nodes, hasSmallDisks } = this.options;
    if (hasSmallDisks) await this.#mountDisks();
    await this.#startNats();
    const ports = this.nats.servers.map(({ port }) => port);
    this.clientLink = await Link.to(ports);
    for (const index of range(nodes)) {
      this.links.push(await Link.to(ports));
      const path = tempDir();
      this.#directories.push(this.disks?.nodes[index] ?? { path, outside: path });
    }
    await beforeNodes?.();
    const starts = await Promise.allSettled(range(nodes).map((index) => this.startNode(index)));
    for (const start of starts) if (start.status === 'rejected') throw start.reason;
  }

  async startNode(index: number, { wipe = false } = {}): Promise<void> {
    const { servers, leaseMs, without } = this.options;
    // Starting lake processes would otherwise take most of a small machine's time.
    const lake = ['--lake', this.lake, '--lake-concurrency', '1'];
    const { path, outside } = this.#directories[index];
    if (wipe) rmSync(join(outside, 'data'), { recursive: true, maxRetries: 5 });
    this.nodes[index] = await spawnNode(this.links[index].url, {
      dataDir: join(path, 'data'),
      wrapper: this.wrapper,
      timeoutMs: patienceMs,
      args: ['--id', `n${index}`, '--replicas', String(servers), '--lease-ms', String(leaseMs), ...lake],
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
    // Under other faults it may have been out already, or its evictor may not have heard NATS's answer.
    const isOut = () => {
      const changes = this.lives.flatMap(({ output }) => output.match(/"time":[^\n]*of the cluster changed.*/g) ?? []);
      return changes.sort().at(-1)?.includes(`"n${index}"`) === false;
    };
    const isOverdue = () => Date.now() - Date.parse(since) > 3 * this.options.leaseMs;
    const isEvicted = () => this.lives.slice(-10).concat(this.nodes).some(hasEvicted) || (isOverdue() && isOut());
    await waitFor(`the eviction of n${index}`, isEvicted, patienceMs);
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
    await Promise.all(this.#mounted.map((disk) => disk.stop()));
  }

  async #mountDisks(): Promise<void> {
    const { nodes, servers } = this.options;
    for (const _ of range(1 + nodes + servers)) this.#mounted.push(await smallDisk(diskMebibytes, this.wrapper));
    const [lake, ...others] = this.#mounted;
    this.disks = { lake, nodes: others.slice(0, nodes), servers: others.slice(nodes) };
    this.lake = join(lake.path, 'lake');
  }

  async #startNats(): Promise<void> {
    const { servers: size, nats, isPartitionable: partitionable } = this.options;
    const binary = nats ? await natsRelease(nats) : (await findNatsServer()).path;
    const each = range(size).map((index) => (this.disks ? natsOn(this.disks.servers[index], binary) : { binary }));
    this.#natsLogs.push(...each.flatMap(({ log }) => log ?? []));
    // NATS would take its limit from the free space, and refuse writes before the disk does.
    const config = this.disks ? 'jetstream { max_file_store: 10GB }' : '';
    this.nats =
      size > 1
        ? await startTestNatsCluster({ size, config, partitionable, each })
        : new TestNatsCluster([await startTestNats({ config, ...each[0] })]);
  }
}

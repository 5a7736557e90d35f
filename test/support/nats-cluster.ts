import { connect } from 'nats';
import { Link } from './link.js';
import { startTestNats, type TestNats } from './nats.js';
import { freePort } from './process.js';
import { waitFor } from './wait-for.js';

/** NATS servers on loopback that form one JetStream cluster. Server `index` is named `nats-<index>`. */
export class TestNatsCluster {
  /** The proxy through which each server dials each other one, if the cluster is `partitionable`. */
  readonly routes: { from: number; to: number; link: Link }[] = [];
  readonly #isolated = new Set<number>();

  constructor(readonly servers: TestNats[]) {}

  /**
   * Parts a server from its peers until `heal`, and leaves it its clients. `cut` resets its routes, which every server
   * notices at once. `stall` holds their bytes back with no sign to either side.
   */
  isolate(index: number, how: 'cut' | 'stall' = 'cut'): void {
    if (this.routes.length === 0) throw new Error('the cluster was not started as partitionable');
    this.#isolated.add(index);
    for (const { link } of this.routes.filter(({ from, to }) => from !== to && (from === index || to === index))) {
      if (how === 'cut') link.cut();
      else link.stall('up', 'down');
    }
  }

  /** Ends every partition. `settled` waits for the servers to catch up. */
  heal(): void {
    this.#isolated.clear();
    for (const { from, to, link } of this.routes) if (from !== to) link.heal();
  }

  /** Every server, with commas between them, as `--servers` and `connect` take it. */
  get url(): string {
    return this.servers.map(({ url }) => url).join(',');
  }

  /** SIGKILL. */
  kill(index: number): Promise<void> {
    return this.servers[index].kill();
  }

  /** Kills the server if it still runs, and starts it on the same ports and data. `settled` waits for it to catch up. */
  async restart(index: number): Promise<void> {
    this.servers[index] = await this.servers[index].restart();
  }

  /** Calls JetStream's API, such as `STREAM.INFO.<name>`, on a server that is not isolated, and throws its error. */
  async api(verb: string, request?: object) {
    const servers = this.servers.filter((_, index) => !this.#isolated.has(index)).map(({ url }) => url);
    const connection = await connect({ servers, timeout: 2000 });
    try {
      const body = request ? JSON.stringify(request) : '';
      const reply = (await connection.request(`$JS.API.${verb}`, body, { timeout: 2000 })).json();
      if (reply.error) throw new Error(reply.error.description);
      return reply;
    } finally {
      await connection.close();
    }
  }

  /** The names of the streams, or of those that capture `subject`. */
  async streams(subject?: string): Promise<string[]> {
    return (await waitFor('the list of streams', () => this.api('STREAM.NAMES', { subject }))).streams ?? [];
  }

  /** The index of the server that leads a stream, once there is one. */
  leaderOf(stream: string): Promise<number> {
    return waitFor(`a leader of ${stream}`, async () => {
      const { leader } = (await this.api(`STREAM.INFO.${stream}`)).cluster;
      return leader ? Number(leader.slice('nats-'.length)) : undefined;
    });
  }

  /** Makes a stream's leader hand over to another server. */
  async stepDown(stream: string): Promise<void> {
    await waitFor(`the leader of ${stream} to step down`, () => this.api(`STREAM.LEADER.STEPDOWN.${stream}`));
  }

  /** Resolves when every stream has a leader and all of its replicas are current, so that one more server may fail. */
  async settled(timeoutMs = 90_000): Promise<void> {
    const isSettled = ({ cluster, config }) =>
      cluster?.leader && (cluster.replicas ?? []).filter(({ current }) => current).length === config.num_replicas - 1;
    const check = async () => {
      const { streams, missing } = await this.api('STREAM.LIST');
      return !missing?.length && (streams ?? []).every(isSettled);
    };
    await waitFor('NATS to settle', check, timeoutMs);
  }

  async stop(): Promise<void> {
    await Promise.all(this.servers.map((server) => server.kill()));
    for (const { link } of this.routes) link.close();
  }
}

/** Gives a server proxies to the others, and returns the part of its configuration that keeps every route on them. */
async function proxiedRoutes({ routes }: TestNatsCluster, from: number, ports: number[]): Promise<string> {
  const links = await Promise.all(ports.map((port) => Link.to([port])));
  routes.push(...links.map((link, to) => ({ from, to, link })));
  // Servers also dial the address that a peer advertises, so that one leads nowhere. If it hung up, they would dial it
  // many times a second.
  links[from].deafen();
  const urls = links.map(({ url }, to) => (to === from ? `"nats://127.0.0.1:${ports[to]}"` : `"${url}"`));
  return `advertise: "${new URL(links[from].url).host}", routes: [${urls.join(', ')}]`;
}

/**
 * Resolves once the cluster can place a stream on every server. `config` is more text for each, and `each` has options
 * by server. The routes of one that is `partitionable` pass through this process, so they stall whenever it does. The
 * caller stops it.
 */
export async function startTestNatsCluster({
  size = 3,
  config = '',
  partitionable = false,
  each = [],
  ...options
} = {}): Promise<TestNatsCluster> {
  const ports = new Set<number>();
  while (ports.size < size) ports.add(await freePort());
  const direct = `routes: [${[...ports].map((port) => `"nats://127.0.0.1:${port}"`).join(', ')}]`;
  const cluster = new TestNatsCluster([]);
  try {
    for (const [index, port] of [...ports].entries()) {
      const routes = partitionable ? await proxiedRoutes(cluster, index, [...ports]) : direct;
      // Without advertising, a client uses only the URLs that it was given, which may be those of a proxy.
      const routing = `cluster { name: test, listen: "127.0.0.1:${port}", no_advertise: true, ${routes} }`;
      cluster.servers.push(
        await startTestNats({
          ...options,
          ...each[index],
          config: `server_name: nats-${index}\n${routing}\n${config}`,
        }),
      );
    }
    const probe = { name: 'probe', storage: 'memory', num_replicas: size };
    await waitFor('JetStream to form', () => cluster.api('STREAM.CREATE.probe', probe), 90_000);
    await cluster.api('STREAM.DELETE.probe');
  } catch (error) {
    await cluster.stop();
    throw error;
  }
  return cluster;
}

import { connect } from 'nats';
import { startTestNats, type TestNats } from './nats.js';
import { freePort } from './process.js';
import { waitFor } from './wait-for.js';

/** NATS servers on loopback that form one JetStream cluster. Server `index` is named `nats-<index>`. */
export class TestNatsCluster {
  constructor(readonly servers: TestNats[]) {}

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

  /** Calls JetStream's API, such as `STREAM.INFO.<name>`, and throws its error. */
  async api(verb: string, request?: object) {
    const connection = await connect({ servers: this.url.split(','), timeout: 2000 });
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
  async settled(): Promise<void> {
    const isSettled = ({ cluster, config }) =>
      cluster?.leader && (cluster.replicas ?? []).filter(({ current }) => current).length === config.num_replicas - 1;
    const check = async () => {
      const { streams, missing } = await this.api('STREAM.LIST');
      return !missing?.length && (streams ?? []).every(isSettled);
    };
    await waitFor('NATS to settle', check, 90_000);
  }

  async stop(): Promise<void> {
    await Promise.all(this.servers.map((server) => server.kill()));
  }
}

/** Resolves once the cluster can place a stream on every server. `config` is more text for each. The caller stops it. */
export async function startTestNatsCluster({ size = 3, config = '', ...options } = {}): Promise<TestNatsCluster> {
  const ports = new Set<number>();
  while (ports.size < size) ports.add(await freePort());
  const routes = [...ports].map((port) => `"nats://127.0.0.1:${port}"`).join(', ');
  const cluster = new TestNatsCluster([]);
  try {
    for (const [index, port] of [...ports].entries()) {
      // Without advertising, a client uses only the URLs that it was given, which may be those of a proxy.
      const routing = `cluster { name: test, listen: "127.0.0.1:${port}", no_advertise: true, routes: [${routes}] }`;
      cluster.servers.push(
        await startTestNats({ ...options, config: `server_name: nats-${index}\n${routing}\n${config}` }),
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

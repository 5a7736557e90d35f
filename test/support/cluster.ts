import { type Client, connect } from '@millrace/client';
import { type Plain, parseJson, stringifyJson } from '@millrace/model';
import { createLogger, type NodeOptions, type RunningNode, startNode } from '@millrace/node';
import { connect as connectNats, type NatsConnection, headers as natsHeaders } from 'nats';
import { startTestNats, type TestNats } from './nats.js';
import { startTestNatsCluster, type TestNatsCluster } from './nats-cluster.js';
import { tempDir } from './temp-dir.js';

export interface TestNode extends RunningNode {
  readonly dataDir: string;
}

/** A clock that stands still until a test moves it. */
export class TestClock {
  constructor(public time = Date.now()) {}

  now(): number {
    return this.time;
  }
}

/** A real nats-server, with nodes in this process. MILLRACE_TEST_LOG=debug shows their logs. */
export class TestCluster {
  readonly nodes: TestNode[] = [];
  /** What the nodes have logged at the level `warn` and above. */
  readonly log = [];
  #started = 0;

  constructor(
    public nats: TestNats | TestNatsCluster,
    /** The SDK. */
    readonly client: Client,
    /** A plain NATS connection, as a user without the SDK has. */
    readonly connection: NatsConnection,
    readonly options: Partial<NodeOptions>,
  ) {}

  async addNode(options: Partial<NodeOptions> = {}): Promise<TestNode> {
    const shown = process.env.MILLRACE_TEST_LOG;
    const write = (line) => {
      this.log.push(JSON.parse(line));
      if (shown) process.stderr.write(line);
    };
    const logger = createLogger({ format: 'json', level: shown ?? 'warn', write });
    const dataDir = options.dataDir ?? tempDir();
    const id = `node-${++this.#started}`;
    const node = {
      ...(await startNode({ servers: this.nats.url, id, logger, ...this.options, ...options, dataDir })),
      dataDir,
    };
    this.nodes.push(node);
    return node;
  }

  async removeNode(node = this.nodes[0]): Promise<void> {
    this.nodes.splice(this.nodes.indexOf(node), 1);
    await node.stop();
  }

  /** Stops the oldest node and starts another, on the same directory unless `wipe` is set. */
  async restartNode({ wipe = false } = {}): Promise<TestNode> {
    const { dataDir } = this.nodes[0];
    await this.removeNode();
    return this.addNode(wipe ? {} : { dataDir });
  }

  /** The rows of the last statement, through the SDK. */
  async sql(text: string, options = {}): Promise<Plain[][]> {
    return (await this.client.sql(text, options)).rows;
  }

  /** A JSON request to `millrace.<subject>`. A string is sent as it is. Errors come back as `{error}`. */
  async request(subject: string, body: unknown, headers: Record<string, string> = {}) {
    return parseJson(await this.requestText(subject, body, headers));
  }

  async requestText(subject: string, body: unknown, headers: Record<string, string> = {}): Promise<string> {
    const options = { timeout: 60_000, headers: toHeaders(headers) };
    return (await this.connection.request(`millrace.${subject}`, toText(body), options)).string();
  }

  /** A plain JSON publish to `millrace.<subject>`. */
  publish(subject: string, body: unknown, headers: Record<string, string> = {}): void {
    this.connection.publish(`millrace.${subject}`, toText(body), { headers: toHeaders(headers) });
  }

  /** Waits for every event and job, on the connection that `publish` uses. */
  async sync(): Promise<void> {
    const reply = await this.request('sql', { sql: 'CALL sys.sync()' });
    if (reply.error) throw new Error(reply.error.message);
  }

  async stop(): Promise<void> {
    await Promise.all([this.client.close(), this.connection.close()]);
    await Promise.all(this.nodes.splice(0).map((node) => node.stop()));
    await this.nats.stop();
  }
}

const toText = (body) => (typeof body === 'string' || body instanceof Uint8Array ? body : stringifyJson(body));

function toHeaders(headers: Record<string, string>) {
  if (Object.keys(headers).length === 0) return undefined;
  const result = natsHeaders();
  for (const [name, value] of Object.entries(headers)) result.set(name, value);
  return result;
}

/** The caller stops it. `nats` goes to each of the `servers`, and the other options to every node. */
export async function startTestCluster({
  nodes = 1,
  servers = 1,
  nats: natsOptions = {},
  ...options
} = {}): Promise<TestCluster> {
  const nats = await (servers > 1
    ? startTestNatsCluster({ ...natsOptions, size: servers })
    : startTestNats(natsOptions));
  const connection = await connectNats({
    servers: nats.url.split(','),
    maxReconnectAttempts: -1,
    reconnectTimeWait: 100,
  });
  const cluster = new TestCluster(nats, await connect({ servers: nats.url }), connection, {
    lake: tempDir(),
    ...options,
  });
  try {
    for (let count = 0; count < nodes; count++) await cluster.addNode();
  } catch (error) {
    await cluster.stop();
    throw error;
  }
  return cluster;
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** The first `count` items. */
export async function take(iterable, count: number) {
  const items = [];
  if (count > 0) for await (const item of iterable) if (items.push(item) === count) break;
  return items;
}

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Child, freePort } from '../../support/process.js';
import { tempDir } from '../../support/temp-dir.js';
import { buckets, id, type TableSpec, tableOf, type Writer } from '../data.js';
import { Driver } from '../driver.js';
import type { Store } from '../store.js';
import type { Processes } from '../usage.js';
import { javaArgs } from './java.js';

const host = '127.0.0.1';
const zooKeeperMain = 'org.apache.fluss.shaded.zookeeper3.org.apache.zookeeper.server.quorum.QuorumPeerMain';

/** Beyond these, Fluss's defaults stand: no fsync, a full changelog, Arrow logs in zstd, and idempotent writers. */
const serverSettings = {
  // For each bucket. The default of 8 MB would be far below the node's 160 MiB of caches.
  'kv.rocksdb.block.cache-size': '64mb',
};

/** The defaults send lookups 128 at a time, and wait 100 ms for a batch to fill. */
export const clientSettings = {
  'client.lookup.max-batch-size': '2048',
  'client.lookup.batch-timeout': '5ms',
  'client.scanner.log.max-poll-records': '10000',
  'client.scanner.log.fetch.max-bytes-for-bucket': '4mb',
};

function settingsFile(name: string, separator: string, settings: object): string {
  const directory = tempDir();
  const lines = Object.entries(settings).map(([key, value]) => `${key}${separator}${value}\n`);
  writeFileSync(join(directory, name), lines.join(''));
  return directory;
}

async function startServers(port: number, moreSettings: object): Promise<Record<string, Child>> {
  const clientPort = await freePort();
  const zoo = { dataDir: tempDir(), clientPortAddress: host, clientPort, 'admin.enableServer': false, forceSync: 'no' };
  const common = {
    ...serverSettings,
    ...moreSettings,
    'zookeeper.address': `${host}:${clientPort}`,
    'remote.data.dir': tempDir(),
  };
  const server = async (main: string, heap: string, port: number, more = {}) => {
    const settings = { ...common, 'bind.listeners': `FLUSS://${host}:${port}`, 'data.dir': tempDir(), ...more };
    const args = ['--configDir', settingsFile('server.yaml', ': ', settings)];
    return new Child('java', await javaArgs('server', heap, `org.apache.fluss.server.${main}`, ...args));
  };
  const zooFile = join(settingsFile('zoo.cfg', '=', zoo), 'zoo.cfg');
  return {
    zookeeper: new Child('java', await javaArgs('server', '256m', zooKeeperMain, zooFile)),
    coordinator: await server('coordinator.CoordinatorServer', '512m', port),
    tablet: await server('tablet.TabletServer', '2g', await freePort(), { 'tablet-server.id': 0 }),
  };
}

export interface FlussProcesses {
  readonly address: string;
  readonly servers: Record<string, Child>;
  readonly driver: Driver;
}

/** ZooKeeper, a coordinator, a tablet server, and Fluss's Java client in a fourth JVM. It waits for none of them. */
export async function launchFluss(moreSettings = {}): Promise<FlussProcesses> {
  const [port, driverArgs] = [await freePort(), await javaArgs('client', '2g', 'FlussDriver')];
  return {
    address: `${host}:${port}`,
    servers: await startServers(port, moreSettings),
    driver: new Driver('java', driverArgs),
  };
}

/** Its first call waits for the servers. */
export class FlussStore implements Store {
  readonly #keyFiles = new WeakMap<Uint32Array, string>();

  constructor(
    protected readonly fluss: FlussProcesses,
    moreSettings = {},
  ) {
    const settings = { ...clientSettings, ...moreSettings, 'bootstrap.servers': fluss.address };
    // If this fails, so does the next command.
    fluss.driver.ask('connect', { settings }).catch(() => undefined);
  }

  /** Waits until a table can be made. */
  async ready(): Promise<this> {
    await this.create(tableOf([id], ['id']));
    return this;
  }

  get processes(): Processes {
    const servers = Object.fromEntries(Object.entries(this.fluss.servers).map(([name, { pid }]) => [name, pid]));
    return { servers, drivers: { client: this.fluss.driver.pid } };
  }

  create(table: TableSpec, connectorOptions = {}) {
    return this.#ask<void>('create', { ...table, buckets, connectorOptions });
  }

  drop({ name }: TableSpec) {
    return this.#ask<void>('drop', { name });
  }

  stage(keys: Uint32Array): string {
    if (!this.#keyFiles.has(keys)) {
      this.#keyFiles.set(keys, join(tempDir(), 'keys'));
      writeFileSync(this.#keyFiles.get(keys), keys);
    }
    return this.#keyFiles.get(keys);
  }

  write(all: Writer[]) {
    const writers = all.map(({ table, keys, ...rest }) => ({ name: table.name, keys: this.stage(keys), ...rest }));
    return this.#ask<void>('write', { writers });
  }

  /** From a file of JSON lines. */
  load({ name }: Pick<TableSpec, 'name'>, file: string) {
    return this.#ask<void>('load', { name, file });
  }

  lookup({ name }: TableSpec, keys: Uint32Array, step = 1) {
    return this.#ask<number>('lookup', { name, keys: this.stage(keys), step });
  }

  prefix({ name }: TableSpec, keys: Uint32Array) {
    return this.#ask<number>('prefix', { name, keys: this.stage(keys) });
  }

  resolve({ name }: TableSpec, keys: Uint32Array, keyCount: number) {
    return this.#ask<number>('resolve', { name, keys: this.stage(keys), keyCount });
  }

  read({ name }: TableSpec, columns: number[], count: number) {
    return this.#ask<number>('read', { name, columns, count });
  }

  count({ name }: TableSpec) {
    return this.#ask<number>('count', { name });
  }

  async stop() {
    await Promise.all([this.fluss.driver, ...Object.values(this.fluss.servers)].map((child) => child.stop('SIGKILL')));
  }

  /** The client retries for ever, so a server's end has to be noticed here. */
  #ask<T>(op: string, command: object): Promise<T> {
    const endings = Object.entries(this.fluss.servers).map(async ([name, child]) => {
      await child.exited;
      throw new Error(`${name} ended during ${op}:\n${child.output.slice(-6000)}`);
    });
    return Promise.race([this.fluss.driver.ask<T>(op, command), ...endings]);
  }
}

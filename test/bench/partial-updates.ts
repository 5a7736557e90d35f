import assert from 'node:assert/strict';
import { drawKeys } from './keys.js';
import { alternating, type Benchmark, inMillions, pipelined, scaled } from './measure.js';
import { type Durability, peakHeapMegabytes, startMillrace } from './millrace.js';
import { bulk, connectBare, startRedis } from './peers/redis.js';
import { type Processes, rateOf, timed } from './usage.js';

// Three writers' columns in one row. Each update writes one writer's three.
const ddl = `CREATE TABLE profiles (
  id INT PRIMARY KEY NOT ENFORCED,
  visits INT, page STRING, dwell DOUBLE, orders INT, item STRING, spent DOUBLE, tickets INT, topic STRING, rating DOUBLE
) WITH ('bucket.num' = '4')`;
const groups = [
  (id, n, text, amount) => ({ id, visits: n, page: text, dwell: amount }),
  (id, n, text, amount) => ({ id, orders: n, item: text, spent: amount }),
  (id, n, text, amount) => ({ id, tickets: n, topic: text, rating: amount }),
];
const texts = Array.from({ length: 1000 }, (_, index) => `label-${index}`);
const [batch, depth] = [1000, 8];

const updateOf = (id: number, n: number) => groups[n % 3](id, n, texts[n % 1000], (n % 4096) / 4);

function updatesOf(keyAt: (index: number) => number, from: number, to: number) {
  const rows = [];
  for (let index = from; index < to; index++) rows.push(updateOf(keyAt(index), index));
  return rows;
}

/** Takes batches of updates, and reads a row back as text by column. */
interface Store {
  readonly processes: Processes;
  write(rows: Record<string, unknown>[]): Promise<unknown>;
  read(id: number): Promise<Record<string, string>>;
  stop(): Promise<void>;
}

async function millraceStore(durability: Durability, nodeArgs: string[] = []) {
  const { client, node, processes, stop } = await startMillrace(durability, nodeArgs);
  await client.sql(ddl);
  const table = client.table('profiles');
  return {
    write: (rows) => table.write(rows),
    read: async (id) => textsOf(await table.lookup({ id })),
    stop,
    node,
    processes,
  };
}

async function ioredisStore(): Promise<Store> {
  const { client, processes, stop } = await startRedis();
  const write = (rows) => {
    const pipeline = client.pipeline();
    for (const { id, ...fields } of rows) pipeline.hset(`p:${id}`, fields);
    return pipeline.exec();
  };
  return { processes, write, read: (id) => client.hgetall(`p:${id}`), stop };
}

async function bareRedisStore(): Promise<Store> {
  const { client, port, processes, stop } = await startRedis();
  const socket = await connectBare(port);
  const write = (rows) => {
    let commands = '';
    for (const row of rows) {
      commands += `*8\r\n$4\r\nHSET\r\n${bulk(`p:${row.id}`)}`;
      for (const name in row) if (name !== 'id') commands += bulk(name) + bulk(String(row[name]));
    }
    return socket.send(commands, rows.length);
  };
  return {
    processes,
    write,
    read: (id) => client.hgetall(`p:${id}`),
    stop: () => stop().then(socket.close),
  };
}

const textsOf = (row) =>
  Object.fromEntries(
    Object.entries(row).flatMap(([name, value]) => (name === 'id' || value === null ? [] : [[name, String(value)]])),
  );

const send = (store: Store, count: number, keyAt: (index: number) => number) =>
  pipelined(count, batch, depth, (from, to) => store.write(updatesOf(keyAt, from, to)));

const fill = (store: Store, keyCount: number) => send(store, keyCount, (index) => index);

/** Times the updates, and checks that a sample of the rows has changed by just those. */
async function update(name: string, store: Store, keys: Uint32Array) {
  const expected = new Map<number, object>();
  for (const id of keys.slice(0, 500)) expected.set(id, await store.read(id));
  const timing = await timed(name, store.processes, () => send(store, keys.length, (index) => keys[index]));
  for (const [index, id] of keys.entries())
    if (expected.has(id)) Object.assign(expected.get(id), textsOf(updateOf(id, index)));
  for (const [id, row] of expected) assert.deepEqual(await store.read(id), row);
  return { unit: 'updates/s', ...rateOf(keys.length, timing) };
}

const [keyCountAtFullSize, drawsAtFullSize] = [1_000_000, 300_000];
const titleOf = (keyCount: number) => `Partial update of ${inMillions(keyCount)} skewed keys`;
const starters = {
  millrace: () => millraceStore('second'),
  redis: ioredisStore,
  socket: bareRedisStore,
  synced: () => millraceStore('always'),
};

/** Writing every key once is each side's warm-up. */
export const partialUpdates: Benchmark = {
  name: 'partial-updates',
  async *run({ size, rounds, has }) {
    const [keyCount, draws] = [scaled(keyCountAtFullSize, size), scaled(drawsAtFullSize, size)];
    const [name, sides] = [titleOf(keyCount), (Object.keys(starters) as (keyof typeof starters)[]).filter(has)];
    const stores = new Map<string, Store>();
    for (const side of sides) {
      stores.set(side, await starters[side]());
      await fill(stores.get(side), keyCount);
    }
    for (const [turn, side] of alternating(sides, rounds).entries()) {
      const keys = drawKeys('skewed', keyCount, draws, 1 + Math.floor(turn / sides.length));
      yield { name, side, ...(await update(`${name} ${side}`, stores.get(side), keys)) };
    }
    for (const store of stores.values()) await store.stop();
  },
};

export const tenTimesTheKeys: Benchmark = {
  name: 'ten-times-the-keys',
  async *run({ quick, size, rounds }) {
    const keyCount = scaled(10 * keyCountAtFullSize, quick ? size / 2 : size);
    const [name, store, figures] = [titleOf(keyCount), await millraceStore('second', ['--trace-gc']), []];
    const peak = await peakHeapMegabytes(store.node, async () => {
      await fill(store, keyCount);
      for (let round = 1; round <= rounds; round++)
        figures.push(await update(name, store, drawKeys('skewed', keyCount, scaled(drawsAtFullSize, size), round)));
    });
    await store.stop();
    yield* figures.map((figure) => ({ name, ...figure }));
    yield { name: `Peak heap of the node with ${inMillions(keyCount)} keys`, unit: 'MB', samples: [peak] };
  },
};

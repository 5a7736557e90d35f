import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { allColumns, codesOf, digester, digestOfCodes, sumDigests, writerOf } from './data.js';
import { everyKey } from './keys.js';
import { type Benchmark, inMillions, pipelined, range, scaled, secondsOf } from './measure.js';
import { connectSdk, startMillrace } from './millrace.js';
import { MillraceStore } from './millrace-store.js';
import { residentMegabytes } from './usage.js';
import { logColumns, logTable } from './writes.js';

export const denseIds: Benchmark = {
  name: 'dense-ids',
  run: async ({ size }) => {
    const count = scaled(1_000_000, size);
    const { client, stop } = await startMillrace('second');
    try {
      await client.sql(`CREATE TABLE ids (word STRING PRIMARY KEY NOT ENFORCED, id INT)
        WITH ('auto-increment.fields' = 'id', 'bucket.num' = '16')`);
      const ids = new Int32Array(count);
      const resolve = async (from, to) => {
        const rows = await client.table('ids').resolveMany(range(from, to).map((index) => ({ word: `user-${index}` })));
        ids.set(
          rows.map(({ id }) => id),
          from,
        );
      };
      const seconds = await secondsOf(() => pipelined(count, 4000, 8, resolve));
      assert.equal(new Set(ids).size, count);
      return [
        { name: `Resolving ${inMillions(count)} new keys on 16 buckets`, unit: 'keys/s', samples: [count / seconds] },
        {
          name: 'Largest id, over the count of keys',
          unit: '',
          samples: [ids.sort().at(-1) / count],
          now: { atMost: 1.2 },
        },
      ];
    } finally {
      await stop();
    }
  },
};

export const thousandBuckets: Benchmark = {
  name: 'thousand-buckets',
  run: async ({ size }) => {
    // As the image and `npm start` set it.
    const { client, node, nats, stop } = await startMillrace('always');
    try {
      const ddl = "CREATE TABLE spread (id INT PRIMARY KEY NOT ENFORCED, n INT) WITH ('bucket.num' = '1000')";
      const created = await secondsOf(() => client.sql(ddl));
      const rows = range(0, 30_000).map((id) => ({ id, n: id }));
      const written = await secondsOf(() => client.table('spread').write(rows));
      assert.ok((await client.status()).nodes[0].actors >= 1000);
      const idle = [];
      for (let second = 0; second < scaled(70, Math.min(1, size)); second++)
        idle.push(await sleep(1000).then(() => residentMegabytes(node.pid)));
      const server = residentMegabytes(nats.pid);
      assert.deepEqual(await client.table('spread').lookupMany(rows), rows);
      return [
        { name: 'Creating a table of 1,000 buckets', unit: 's', samples: [created] },
        { name: 'The first write to all 1,000 buckets', unit: 's', samples: [written] },
        {
          name: `Resident memory of a node with 1,000 buckets, idle for ${idle.length} s`,
          unit: 'MB',
          samples: idle,
          now: { atMost: 300 },
        },
        { name: 'Resident memory of nats-server with 1,000 buckets', unit: 'MB', samples: [server] },
      ];
    } finally {
      await stop();
    }
  },
};

export const columnBytes: Benchmark = {
  name: 'column-bytes',
  run: async ({ size }) => {
    const [store, table, keys] = [await MillraceStore.start('lazy'), logTable(), everyKey(scaled(50_000, size))];
    await store.create(table);
    await store.write([writerOf(table, keys)]);
    const bytesOf = async (columns: number[]) => {
      const [client, digestOf] = [await connectSdk(store.cluster.nats.url), digester(table, columns)];
      let digest = 0;
      for await (const row of client.table(table.name).scan({ columns: columns.map((at) => table.columns[at].name) }))
        digest = (digest + digestOf(row)) | 0;
      const expected = sumDigests(keys.length, (draw) => digestOfCodes(codesOf(table, keys[draw], draw, columns)));
      assert.equal(digest, expected, 'the log differs from what was appended');
      const { inBytes } = client.bus.connection.stats();
      await client.close();
      return inBytes;
    };
    const samples = [(100 * (await bytesOf(logColumns))) / (await bytesOf(allColumns(table)))];
    await store.stop();
    return [{ name: 'Share of the bytes that 30 of 90 columns move', unit: '%', samples, now: { atMost: 40 } }];
  },
};

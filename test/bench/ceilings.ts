/** What Millrace's parts can do alone, from Node. */
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { open } from 'lmdb';
import { startTestNats } from '../support/nats.js';
import { tempDir } from '../support/temp-dir.js';
import { eventsOf } from './events.js';
import { drawKeys, everyKey } from './keys.js';
import { bareReply, bareSubject, probedTable } from './latency.js';
import { type Benchmark, type Figure, pipelined, range, type Side, scaled } from './measure.js';
import { connectPlain, flood, jsonOf, publishAll, startProber, withBareStream } from './plain/client.js';
import { titled } from './race.js';
import { type Processes, rateOf, type Timing, timed } from './usage.js';
import { narrowTable } from './writes.js';

/** About what a row of the ten-column table takes in Millrace. */
const rowBytes = 64;

/** One round that is not counted, and then the rest. */
async function* repeated(
  figure: { name: string; side: Side; unit: string },
  rounds: number,
  count: number,
  attempt: () => Promise<Timing<unknown>>,
): AsyncGenerator<Figure> {
  await attempt();
  for (let round = 0; round < rounds; round++) yield { ...figure, ...rateOf(count, await attempt()) };
}

export const bareNats: Benchmark = {
  name: 'bare-nats',
  async *run({ size, rounds }) {
    const nats = await startTestNats();
    const [connection, responder] = [await connectPlain(nats.url), startProber(nats.url)];
    const time = (run: () => Promise<unknown>, more = {}) =>
      timed('', { servers: { nats: nats.pid, ...more }, drivers: { client: process.pid } }, run);
    const appends = [
      ['one JSON event in each message', 'events/s', 1, eventsOf(narrowTable(), everyKey(scaled(100_000, size))), 2000],
      ['1,000 rows in each message', 'rows/s', 1000, Array(scaled(3000, size)).fill(Buffer.alloc(1000 * rowBytes)), 8],
    ] as const;
    for (const [what, unit, rows, payloads, window] of appends) {
      yield* repeated({ name: `JetStream, ${what}`, side: 'bare', unit }, rounds, rows * payloads.length, async () => {
        let timing: Timing<unknown>;
        await withBareStream(connection, async ({ subject }) => {
          timing = await time(() => publishAll(connection, subject, payloads, window));
          return payloads.length;
        });
        return timing;
      });
    }
    const body = bareReply(probedTable());
    const expected = jsonOf(body);
    await responder.ask('respond', { subject: bareSubject, body });
    for (const [window, count] of [
      [1, 4000],
      [200, 50_000],
    ]) {
      const requests = range(0, scaled(count, size)).map((id) => jsonOf({ id }));
      const run = () => flood(connection, bareSubject, requests, window, (reply) => reply.equals(expected));
      const figure = { name: `Request-reply, ${window} in flight`, side: 'bare', unit: 'requests/s' } as const;
      yield* repeated(figure, rounds, requests.length, () => time(run, { responder: responder.pid }));
    }
    await responder.stop();
    await connection.close();
    await nats.kill();
  },
};

/** Rows are bytes that nothing encodes or decodes. Each transaction is synced, as a shard's are. */
export const bareLmdb: Benchmark = {
  name: 'bare-lmdb',
  async *run({ size, rounds, distributions }) {
    const database = open({ path: join(tempDir(), 'bare.mdb'), encoding: 'binary', keyEncoding: 'uint32' });
    const processes: Processes = { servers: {}, drivers: { lmdb: process.pid } };
    const keyCount = scaled(250_000, size);
    const write = (keys: Uint32Array) =>
      pipelined(keys.length, 50_000, 1, async (from, to) => {
        await database.batch(() => {
          for (const key of keys.slice(from, to).sort()) {
            const value = Buffer.allocUnsafe(rowBytes);
            value.writeUInt32LE(key);
            void database.put(key, value);
          }
        });
        await database.flushed;
      });
    const read = async (keys: Uint32Array) => {
      for (const key of keys)
        if (database.getBinaryFast(key).readUInt32LE() !== key) assert.fail(`key ${key} is wrong`);
    };
    await write(everyKey(keyCount));
    for (const distribution of distributions) {
      const keys = drawKeys(distribution, keyCount, keyCount);
      for (const [title, run] of [
        ['LMDB put, 50,000 sorted rows in each transaction', write],
        ['LMDB get', read],
      ] as const) {
        const figure = { name: titled(title, distribution), side: 'lmdb', unit: 'rows/s' } as const;
        yield* repeated(figure, rounds, keys.length, () => timed('', processes, () => run(keys)));
      }
    }
    await database.close();
  },
};

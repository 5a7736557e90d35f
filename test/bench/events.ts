import assert from 'node:assert/strict';
import { type Column, id, rowMaker, type TableSpec, tableOf, writerOf } from './data.js';
import { drawKeys } from './keys.js';
import { percentiles } from './latency.js';
import { alternating, type Benchmark, lasting, paced, range, scaled, secondsAt } from './measure.js';
import type { MillraceStore } from './millrace-store.js';
import { connectPlain, jsonOf, publishAll, startProber, subjectOf, withBareStream } from './plain/client.js';
import { sharedStore, targets, titled } from './race.js';
import { verifyWrites } from './store.js';
import { rateOf, type Timing, timed } from './usage.js';
import { sumTable } from './writes.js';

const probesPerSecond = 200;
/** Events in one pass, and the keys that they are drawn from in a key table and in a view. */
const [passEvents, tableKeys, viewKeys] = [300_000, 1_000_000, 100_000];

const totals = sumTable()
  .columns.slice(1)
  .map(({ name, type }): Column => ({ name, type }));
export const eventColumns: Column[] = [
  id,
  ...totals,
  { name: 'label', type: 'STRING' },
  { name: 'price', type: 'DOUBLE' },
];

/** One row in each, encoded ahead of the timed run. */
export function eventsOf(table: TableSpec, keys: Uint32Array): Buffer[] {
  const rowOf = rowMaker(table);
  return Array.from(keys, (key, draw) => jsonOf(rowOf(key, draw)));
}

/** Publishes passes of the events for `seconds`. Each pass ends when its reader has `caughtUp`. */
function publishFor(name, processes, seconds, send: () => Promise<unknown>, caughtUp: (passes) => Promise<unknown>) {
  let passes = 0;
  return timed(name, processes, () => lasting(seconds, () => send().then(() => caughtUp(++passes))));
}

/** A log table, and a job that keeps three of its columns summed by key in a plain table. */
async function startSums(store: MillraceStore) {
  const [source, sink] = [tableOf(eventColumns, []), tableOf([id, ...totals], ['id'])];
  for (const table of [source, sink]) await store.create(table);
  const sums = totals.map(({ name }) => `SUM(${name})`);
  const job = await store.startJob(`INSERT INTO ${sink.name} SELECT id, ${sums} FROM ${source.name} GROUP BY id`);
  const sent = [];
  return {
    source,
    sink,
    /** Checks the sums, now that these keys' events have been sent so many more times. */
    verify(keys: Uint32Array, times = 1) {
      for (const _ of range(0, times)) sent.push(writerOf({ ...sumTable(), name: sink.name }, keys));
      return verifyWrites(store, keys, sent);
    },
    async stop() {
      await job.stop();
      for (const table of [source, sink]) await store.drop(table);
    },
  };
}

/** Where events go: a table to publish to, with the check and the end of a run. */
type Target = (store: MillraceStore) => Promise<{
  source: TableSpec;
  verify(keys: Uint32Array, times: number): Promise<void>;
  stop(): Promise<void>;
}>;

const keyTable: Target = async (store) => {
  const source = tableOf(eventColumns, ['id']);
  await store.create(source);
  return {
    source,
    verify: (keys) => verifyWrites(store, keys, [writerOf(source, keys)]),
    stop: () => store.drop(source),
  };
};

/** Millrace is done when the last event is visible, and the pipe when it has read the last. */
function againstThePipe(name: string, title: string, target: Target, keyCount: number, bounds: number[]): Benchmark {
  return {
    name,
    async *run({ size, rounds, distributions, has }) {
      const store = await sharedStore('flushing');
      const [connection, pipe] = [await connectPlain(store.cluster.nats.url), startProber(store.cluster.nats.url)];
      const { servers, drivers } = store.processes;
      const attempts = {
        async millrace(name: string, keys: Uint32Array, payloads: Buffer[], seconds: number) {
          const { source, verify, stop } = await target(store);
          const send = () => publishAll(connection, subjectOf('events', source.name), payloads);
          const timing = await publishFor(name, store.processes, seconds, send, () => store.sync());
          await verify(keys, timing.result);
          await stop();
          return timing;
        },
        async pipe(name: string, keys: Uint32Array, payloads: Buffer[], seconds: number) {
          let timing: Timing<number>;
          await withBareStream(connection, async ({ stream, subject }) => {
            await pipe.ask('startPipe', { stream });
            const processes = { servers: { nats: servers.nats, pipe: pipe.pid }, drivers };
            const keyCount = new Set(keys).size;
            const end = async (passes) =>
              assert.equal(await pipe.ask('awaitPipe', { count: passes * keys.length }), keyCount);
            timing = await publishFor(name, processes, seconds, () => publishAll(connection, subject, payloads), end);
            await pipe.ask('stopPipe');
            return timing.result * keys.length;
          });
          return timing;
        },
      };
      const sides = (['millrace', 'pipe'] as const).filter(has);
      for (const distribution of distributions) {
        const name = titled(title, distribution);
        const keys = drawKeys(distribution, scaled(keyCount, size), scaled(passEvents, size));
        const payloads = eventsOf(tableOf(eventColumns, []), keys);
        const few = Math.ceil(keys.length / 5);
        if (distribution === distributions[0])
          for (const side of sides)
            await attempts[side](`${name} ${side}`, keys.slice(0, few), payloads.slice(0, few), 0.001);
        for (const side of alternating(sides, rounds)) {
          const timing = await attempts[side](`${name} ${side}`, keys, payloads, secondsAt(size));
          const rate = rateOf(timing.result * keys.length, timing);
          yield { name, side, unit: 'events/s', ...rate, ...targets(side, 'pipe', bounds[0], bounds[1]) };
        }
      }
      await pipe.stop();
      await connection.close();
    },
  };
}

export const events = againstThePipe('events', 'Single JSON events into a key table', keyTable, tableKeys, [0.6, 0.85]);

export const eventsIntoView = againstThePipe(
  'events-into-view',
  'Single JSON events through a log table into sums',
  startSums,
  viewKeys,
  [0.4, 0.7],
);

/** How long an event takes to show in the sums, while others come at half of the rate that has just been measured. */
export const aggregate: Benchmark = {
  name: 'aggregate',
  async *run({ size, rounds, distributions }) {
    const store = await sharedStore('flushing');
    const [connection, prober] = [await connectPlain(store.cluster.nats.url), startProber(store.cluster.nats.url)];
    const [keyCount, seconds] = [scaled(viewKeys, size), secondsAt(size)];
    for (const distribution of distributions) {
      const { source, sink, verify, stop } = await startSums(store);
      const [title, subject] = [titled('Event to visible aggregate', distribution), subjectOf('events', source.name)];
      let seed = 0;
      const draw = (count: number) => {
        const keys = drawKeys(distribution, keyCount, count, ++seed);
        return { keys, payloads: eventsOf(source, keys) };
      };
      const flatOut = async (count: number, seconds: number) => {
        const { keys, payloads } = draw(count);
        const send = () => publishAll(connection, subject, payloads);
        const timing = await publishFor(`${title} peak`, store.processes, seconds, send, () => store.sync());
        await verify(keys, timing.result);
        return rateOf(timing.result * count, timing);
      };
      await flatOut(scaled(passEvents / 5, size), 0.001);
      const count = scaled(probesPerSecond, seconds);
      const probesOf = (round: number) => ({
        source,
        sink,
        firstKey: keyCount + round * count,
        count,
        rate: probesPerSecond,
      });
      if (distribution === distributions[0]) {
        const name = 'Event to visible aggregate, with no other events';
        const alone = await timed(name, store.processes, () => prober.ask<number[]>('freshness', probesOf(rounds)));
        yield* percentiles(name, 'millrace', alone.result);
      }
      const peak = await flatOut(scaled(passEvents, size), seconds);
      yield { name: `${title}: the peak`, unit: 'events/s', ...peak };
      const rate = peak.samples[0] / 2;
      for (let round = 0; round < rounds; round++) {
        const { keys, payloads } = draw(scaled(rate, seconds));
        const publish = (from, to) => publishAll(connection, subject, payloads.slice(from, to));
        const timing = await timed(title, store.processes, () =>
          Promise.all([prober.ask<number[]>('freshness', probesOf(round)), paced(payloads.length, rate, 5, publish)]),
        );
        await store.sync();
        await verify(keys);
        const p99 = { now: { atMost: 50 }, goal: { atMost: 10 } };
        yield* percentiles(title, 'millrace', timing.result[0], { p99 });
        yield { name: `${title}: the rate of events`, unit: 'events/s', ...rateOf(payloads.length, timing) };
      }
      await stop();
    }
    await prober.stop();
    await connection.close();
  },
};

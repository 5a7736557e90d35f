import { rowMaker, type TableSpec, tableOf, writerOf } from './data.js';
import { drawKeys } from './keys.js';
import { percentiles } from './latency.js';
import { alternating, type Benchmark, paced, scaled } from './measure.js';
import { connectPlain, jsonOf, publishAll, startProber, subjectOf, withBareStream } from './plain/client.js';
import { sharedStore, targets, titled } from './race.js';
import { verifyWrites } from './store.js';
import { rateOf, timed } from './usage.js';
import { narrowTable, sumTable } from './writes.js';

const [probesPerSecond, secondsPerRound] = [200, 2];

/** One row in each, encoded ahead of the timed run. */
export function eventsOf(table: TableSpec, keys: Uint32Array): Buffer[] {
  const rowOf = rowMaker(table);
  return Array.from(keys, (key, draw) => jsonOf(rowOf(key, draw)));
}

/** Bare JetStream is done at the last ack. Millrace is done when the last event is visible in its table. */
export const events: Benchmark = {
  name: 'events',
  async *run({ size, rounds, distributions, has }) {
    const store = await sharedStore('millrace');
    const connection = await connectPlain(store.cluster.nats.url);
    const { servers, drivers } = store.processes;
    const attempts = {
      millrace: async (name: string, keys: Uint32Array) => {
        const table = narrowTable();
        const payloads = eventsOf(table, keys);
        await store.create(table);
        const timing = await timed(name, store.processes, async () => {
          await publishAll(connection, subjectOf('events', table.name), payloads);
          await store.sync();
        });
        await verifyWrites(store, keys, [writerOf(table, keys)]);
        await store.drop(table);
        return timing;
      },
      bare: (name: string, keys: Uint32Array) => {
        const payloads = eventsOf(narrowTable(), keys);
        return withBareStream(connection, keys.length, (subject) =>
          timed(name, { servers: { nats: servers.nats }, drivers }, () => publishAll(connection, subject, payloads)),
        );
      },
    };
    const sides = (['millrace', 'bare'] as const).filter(has);
    for (const distribution of distributions) {
      const name = titled('One JSON event in each message', distribution);
      const keys = drawKeys(distribution, scaled(250_000, size), scaled(60_000, size));
      if (distribution === distributions[0]) for (const side of sides) await attempts[side](`${name} ${side}`, keys);
      for (const side of alternating(sides, rounds)) {
        const rate = rateOf(keys.length, await attempts[side](`${name} ${side}`, keys));
        yield { name, side, unit: 'events/s', ...rate, ...targets(side, 'bare', 0.5, 0.8) };
      }
    }
    await connection.close();
  },
};

/** Single JSON events go into a log table, and a job keeps their sums by key in a plain table. */
export const aggregate: Benchmark = {
  name: 'aggregate',
  async *run({ size, rounds, distributions }) {
    const store = await sharedStore('millrace');
    const [connection, prober] = [await connectPlain(store.cluster.nats.url), startProber(store.cluster.nats.url)];
    const [keyCount, seconds] = [scaled(100_000, size), Math.max(1, secondsPerRound * Math.min(1, size))];
    for (const distribution of distributions) {
      const summed = sumTable();
      const columns = summed.columns.map(({ name, type }) => ({ name, type }));
      const [source, sink] = [tableOf(columns, []), tableOf(columns, ['id'])];
      for (const table of [source, sink]) await store.create(table);
      const sums = columns.slice(1).map(({ name }) => `SUM(${name})`);
      const job = await store.startJob(`INSERT INTO ${sink.name} SELECT id, ${sums} FROM ${source.name} GROUP BY id`);
      const [title, subject] = [titled('Event to visible aggregate', distribution), subjectOf('events', source.name)];
      const sent = [];
      const nextEvents = (count: number) => {
        const keys = drawKeys(distribution, keyCount, count, sent.length + 1);
        sent.push(writerOf({ ...summed, name: sink.name }, keys));
        return eventsOf(source, keys);
      };
      const flatOut = async (count: number) => {
        const payloads = nextEvents(count);
        const run = () => publishAll(connection, subject, payloads).then(() => store.sync());
        return rateOf(count, await timed(`${title} peak`, store.processes, run));
      };
      await flatOut(scaled(30_000, size));
      const peak = await flatOut(scaled(100_000, size));
      yield { name: `${title}: the peak`, unit: 'events/s', ...peak };
      const [rate, count] = [peak.samples[0] / 2, scaled(probesPerSecond, seconds)];
      for (let round = 0; round < rounds; round++) {
        const payloads = nextEvents(scaled(rate, seconds));
        const probes = { source, sink, firstKey: keyCount + round * count, count, rate: probesPerSecond };
        const publish = (from, to) => publishAll(connection, subject, payloads.slice(from, to));
        const timing = await timed(title, store.processes, () =>
          Promise.all([prober.ask<number[]>('freshness', probes), paced(payloads.length, rate, 5, publish)]),
        );
        await store.sync();
        await verifyWrites(store, sent.at(-1).keys, sent);
        const p99 = { now: { atMost: 200 }, goal: { atMost: 50 } };
        yield* percentiles(title, 'millrace', timing.result[0], { p99 });
        yield { name: `${title}: the rate of events`, unit: 'events/s', ...rateOf(payloads.length, timing) };
      }
      await job.stop();
      for (const table of [source, sink]) await store.drop(table);
    }
    await prober.stop();
    await connection.close();
  },
};

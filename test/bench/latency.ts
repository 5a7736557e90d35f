import { id, mixedColumns, rowMaker, seq, type TableSpec, tableOf, writerOf } from './data.js';
import { drawKeys } from './keys.js';
import { type Benchmark, type Figure, lasting, percentile, type Side, scaled, secondsAt } from './measure.js';
import { startProber } from './plain/client.js';
import { sharedStore, titled } from './race.js';
import { fill } from './reads.js';
import { verifyWrites } from './store.js';
import { rateOf, timed } from './usage.js';

export const bareSubject = 'bare.request';
export const probedTable = () => tableOf([id, seq, ...mixedColumns(8)], ['id']);
/** As long as Millrace's answer. */
export const bareReply = (table: TableSpec) => ({ row: rowMaker(table)(1, 1) });

const lookupsPerSecond = 500;

type Targets = Partial<Record<'p50' | 'p99', Pick<Figure, 'now' | 'goal'>>>;

/** Each round gives one sample of each percentile. */
export function percentiles(title: string, side: Side, times: number[], targets: Targets = {}): Figure[] {
  return Object.entries({ p50: 0.5, p99: 0.99 }).map(([label, fraction]) => ({
    name: `${title}, ${label}`,
    side,
    unit: 'ms',
    samples: [percentile(times, fraction)],
    ...targets[label],
  }));
}

const lookupTargets: Targets = { p99: { now: { of: 'loaded', atMost: 1.5 }, goal: { of: 'loaded', atMost: 1.1 } } };

/** Bare request-reply is measured twice: on an idle machine, and beside the same writers. */
export const singleLookup: Benchmark = {
  name: 'single-lookup',
  async *run({ size, rounds, distributions }) {
    const [store, table] = [await sharedStore('flushing'), probedTable()];
    const [keyCount, seconds] = [scaled(250_000, size), secondsAt(size)];
    const [responder, prober, bareProber] = [1, 2, 3].map(() => startProber(store.cluster.nats.url));
    await fill(store, table, keyCount);
    await responder.ask('respond', { subject: bareSubject, body: bareReply(table) });
    const probe = (keys: Uint32Array, rate = lookupsPerSecond) => {
      const command = { table, keys: [...keys], rate };
      return {
        millrace: () => prober.ask<number[]>('lookups', command),
        bare: () => bareProber.ask<number[]>('lookups', { ...command, subject: bareSubject }),
      };
    };
    const practice = probe(drawKeys('uniform', keyCount, scaled(500, seconds)), 4000);
    await Promise.all([practice.millrace(), practice.bare()]);
    for (const distribution of distributions) {
      const title = titled('Single JSON lookup beside writers', distribution);
      const flatOut = writerOf(table, drawKeys(distribution, keyCount, scaled(300_000, size)));
      const passes = await timed(`${title} peak`, store.processes, () =>
        lasting(seconds, () => store.write([flatOut])),
      );
      const peak = rateOf(passes.result * flatOut.keys.length, passes);
      yield { name: `${title}: the writers’ peak`, unit: 'rows/s', ...peak };
      const rate = peak.samples[0] / 2;
      for (let round = 1; round <= rounds; round++) {
        const writer = writerOf(table, drawKeys(distribution, keyCount, scaled(rate, seconds), 10 + round));
        const keys = drawKeys(distribution, keyCount, scaled(lookupsPerSecond, seconds), 20 + round);
        const { millrace, bare } = probe(keys);
        const timing = await timed(title, store.processes, () =>
          Promise.all([millrace(), bare(), store.writePaced(writer, rate)]),
        );
        await verifyWrites(store, writer.keys, [writer]);
        const idle = await timed(`${title} bare`, { servers: {}, drivers: {} }, probe(keys.slice(0, 300)).bare);
        yield* percentiles(title, 'millrace', timing.result[0], lookupTargets);
        yield* percentiles(title, 'bare', idle.result);
        yield* percentiles(title, 'loaded', timing.result[1]);
        yield { name: `${title}: the writers’ rate`, unit: 'rows/s', ...rateOf(writer.keys.length, timing) };
      }
    }
    for (const child of [responder, prober, bareProber]) await child.stop();
    await store.drop(table);
  },
};

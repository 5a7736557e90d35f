import assert from 'node:assert/strict';
import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import * as site from '../support/nexmark.js';
import { tempDir } from '../support/temp-dir.js';
import { buckets } from './data.js';
import { watchJobStorage } from './job-storage.js';
import { type Benchmark, geometricMean, inMillions, range, scaled } from './measure.js';
import { MillraceStore } from './millrace-store.js';
import { FlinkStack } from './peers/flink.js';
import { stopSharedStores, targets } from './race.js';
import { timed, total } from './usage.js';

const [eventCount, eventsPerSecond] = [1_000_000, 2500];
/** Flink has no OVER aggregate on a result that updates. */
const notInFlink = [6];
/** Between them they use a join, windows, distinct counts and a Top-N. */
const warmUpQueries = [4, 5, 16, 19];
const labels = range(0, site.labelCount).map((slot) => ({ slot, label: site.labelOf(slot) }));
/** As in Flink, where that is the default. */
const noIdleness = "SET 'table.exec.source.idle-timeout' = '0'";
const labelCache = { 'lookup.cache': 'PARTIAL', 'lookup.partial-cache.max-rows': String(site.labelCount) };
const columnList = site.eventColumns.map(({ name, type }) => `${name} ${type}`);
const optionList = (options: object) => Object.entries(options).map(([name, value]) => `'${name}' = '${value}'`);
const blackhole = (name: string, types: string[]) =>
  `TABLE ${name} (${types.map((type, index) => `c${index} ${type}`)}) WITH ('connector' = 'blackhole')`;

/** Nexmark's own settings for Flink turn these on. The latency is shorter, since the last batch waits that long. */
const flinkSettings = {
  'table.exec.mini-batch.enabled': true,
  'table.exec.mini-batch.allow-latency': '200ms',
  'table.exec.mini-batch.size': 50_000,
  'table.optimizer.distinct-agg.split.enabled': true,
};

function* inBatches(count: number) {
  let batch = [];
  for (const event of site.nexmarkEvents(count, eventsPerSecond)) {
    if (batch.push(event) < 1000) continue;
    yield batch;
    batch = [];
  }
  yield batch;
}

async function startMillraceSide() {
  const functions = tempDir();
  writeFileSync(join(functions, 'letter_count.js'), site.letterCountSource);
  const store = await MillraceStore.start('lazy', [], ['--functions-dir', functions]);
  const { client } = store.cluster;
  await store.sql(`CREATE TABLE labels (slot BIGINT PRIMARY KEY, label STRING) WITH (${optionList(labelCache)});
    CREATE FUNCTION letter_count AS 'letter_count.js' LANGUAGE JAVASCRIPT`);
  await client.table('labels').write(labels);
  let sinks = 0;
  return {
    stack: store,
    async fill(count: number) {
      await store.sql(
        `CREATE TABLE events_${count} (${columnList}, ${site.watermark}) WITH ('bucket.num' = '${buckets}')`,
      );
      for (const batch of inBatches(count)) await client.table(`events_${count}`).write(batch);
      for (const [name, text] of Object.entries(site.viewsOf(`events_${count}`)))
        await store.sql(`CREATE OR REPLACE VIEW ${name} AS ${text}`);
    },
    /** Gives what runs the query's job to the end of the events. `whileUp` is called before the job is stopped. */
    async prepare(query: string, _count?: number) {
      const [sink, { columns }] = [`sink_${sinks++}`, await client.sql(`SELECT * FROM (${query}) LIMIT 0`)];
      await store.sql(
        `CREATE ${blackhole(
          sink,
          columns.map(({ type }) => type),
        )}`,
      );
      return async (whileUp = async () => {}) => {
        const startedAt = performance.now();
        const [[job]] = await store.sql(`${noIdleness}; INSERT INTO ${sink} ${query}`);
        await store.sync();
        const seconds = (performance.now() - startedAt) / 1000;
        const [[, , , , lag, , rows, rejected]] = await store.sql('SHOW JOBS');
        assert.deepEqual([lag, rejected], [0n, 0n]);
        await whileUp();
        await store.sql(`STOP JOB '${job}'`);
        return { seconds, rows: Number(rows) };
      };
    },
  };
}

async function startFlinkSide() {
  const stack = await (await FlinkStack.launch('stateful', flinkSettings)).ready();
  const load = async (name: string, batches: Iterable<object[]>) => {
    const file = join(tempDir(), 'rows');
    for (const rows of batches) appendFileSync(file, rows.map((row) => `${JSON.stringify(row)}\n`).join(''));
    await stack.load({ name }, file);
  };
  await stack.execute(
    `CREATE TABLE labels (slot BIGINT PRIMARY KEY NOT ENFORCED, label STRING) WITH (${optionList(labelCache)})`,
  );
  await stack.execute("CREATE TEMPORARY SYSTEM FUNCTION letter_count AS 'FlinkDriver$LetterCount'");
  await load('labels', [labels]);
  let sinks = 0;
  return {
    stack,
    async fill(count: number) {
      await stack.execute(
        `CREATE TABLE events_${count} (${columnList}, ${site.watermark}) WITH ('bucket.num' = '${buckets}')`,
      );
      await load(`events_${count}`, inBatches(count));
      for (const [name, text] of Object.entries(site.viewsOf(`events_${count}`))) {
        await stack.execute(`DROP TEMPORARY VIEW IF EXISTS ${name}`);
        await stack.execute(`CREATE TEMPORARY VIEW ${name} AS ${text}`);
      }
    },
    async prepare(query: string, count: number) {
      const sink = `sink_${sinks++}`;
      await stack.execute(`CREATE TEMPORARY ${blackhole(sink, await stack.typesOf(query))}`);
      return () => stack.drain(`INSERT INTO ${sink} ${query}`, count);
    },
  };
}

/** These give each of their rows once, and none waits for a watermark, so both systems must count the same. */
const countedQueries = [0, 1, 2, 3, 10, 13, 14, 20, 21, 22];

/** Each query reads a filled log into a blackhole. */
export const nexmark: Benchmark = {
  name: 'nexmark',
  rounds: 1,
  minutesMax: 20,
  async *run({ size, rounds, has }) {
    await stopSharedStores();
    const [count, counted] = [scaled(eventCount, size), new Map<number, number>()];
    for (const [side, start] of Object.entries({ millrace: startMillraceSide, flink: startFlinkSide })) {
      if (!has(side)) continue;
      const { stack, fill, prepare } = await start();
      await fill(scaled(count, 0.2));
      for (const number of warmUpQueries) await (await prepare(site.nexmarkQueries[number], scaled(count, 0.2)))();
      await fill(count);
      for (const _ of range(0, rounds)) {
        const compared = { rates: [], megabytes: [] };
        for (const number of [...site.nexmarkQueries.keys()].filter(
          (each) => side === 'millrace' || !notInFlink.includes(each),
        )) {
          const [name, run] = [`Nexmark ${number}`, await prepare(site.nexmarkQueries[number], count)];
          const { result, usage } = await timed(`${name} ${side}`, stack.processes, () => run());
          if (countedQueries.includes(number)) assert.equal(result.rows, counted.get(number) ?? result.rows, name);
          counted.set(number, result.rows);
          const [rate, megabytes] = [count / result.seconds, total(usage, 'servers', 'privateMb')];
          yield { name, side, unit: 'events/s', samples: [rate], usage: [usage] };
          yield { name: `${name}, memory`, side, unit: 'MB', samples: [megabytes] };
          if (notInFlink.includes(number)) continue;
          compared.rates.push(rate);
          compared.megabytes.push(megabytes);
        }
        const name = 'Nexmark, geometric mean';
        yield {
          name,
          side,
          unit: 'events/s',
          samples: [geometricMean(compared.rates)],
          ...targets(side, 'flink', 1, 3),
        };
        yield { name: `${name} of memory`, side, unit: 'MB', samples: [geometricMean(compared.megabytes)] };
      }
      await stack.stop();
    }
  },
};

/** What the windowed queries store once they have read their events, and ten times as many. */
export const nexmarkState: Benchmark = {
  name: 'nexmark-state',
  rounds: 1,
  async *run({ size }) {
    const { stack, fill, prepare } = await startMillraceSide();
    for (const count of [0.1, 1].map((share) => scaled(share * eventCount, size))) {
      await fill(count);
      for (const number of site.windowedQueries) {
        const run = await prepare(site.nexmarkQueries[number]);
        const storage = await watchJobStorage(stack.cluster);
        let state: number;
        await run(async () => {
          // Its windows are ten seconds of the clock.
          if (number === 12) await sleep(8000);
          ({ state } = await storage());
        });
        yield {
          name: `State of Nexmark ${number} after ${inMillions(count)} events`,
          unit: 'kB',
          samples: [state / 1000],
        };
      }
    }
    await stack.stop();
  },
};

import assert from 'node:assert/strict';
import { codesOf, digestOfCodes, sumDigests, writerOf } from './data.js';
import { drawKeys, everyKey } from './keys.js';
import { alternating, type Benchmark, inMillions, median, scaled } from './measure.js';
import { sharedStore, stopSharedStores, titled, warmUp } from './race.js';
import type { Store } from './store.js';
import { rateOf, timed, total } from './usage.js';
import { narrowTable } from './writes.js';

const [keysAtFirst, drawsPerRound] = [250_000, 200_000];

/** A filled table, with a model of all of it: the draw that wrote each key last. */
async function filledTable(store: Store, keyCount: number) {
  const [table, drawOf] = [narrowTable(), new Uint32Array(keyCount)];
  type Time = <T>(run: () => Promise<T>) => Promise<T>;
  const untimed: Time = (run) => run();
  const upsert = async (keys: Uint32Array, time = untimed) => {
    store.stage(keys);
    await time(() => store.write([writerOf(table, keys)]));
    for (const [draw, key] of keys.entries()) drawOf[key] = draw;
  };
  const lookup = async (keys: Uint32Array, time = untimed) => {
    store.stage(keys);
    const expected = sumDigests(keys.length, (at) => digestOfCodes(codesOf(table, keys[at], drawOf[keys[at]])));
    assert.equal(await time(() => store.lookup(table, keys)), expected, 'the rows differ from the model');
  };
  await store.create(table);
  await upsert(everyKey(keyCount));
  return { upsert, lookup, drop: () => store.drop(table) };
}

/** The same upserts and lookups on a filled table, and on one with ten times its rows. Millrace starts afresh. */
export const tenTimesTheData: Benchmark = {
  name: 'ten-times-the-data',
  rounds: 1,
  async *run({ size, rounds, distributions, has }) {
    await stopSharedStores(['millrace', 'synced']);
    const [sides, draws] = [(['millrace', 'fluss'] as const).filter(has), scaled(drawsPerRound, size)];
    const operations = [
      ['upsert', 'Upsert into', 'rows/s'],
      ['lookup', 'Batched lookup in', 'keys/s'],
    ] as const;
    // Millrace's samples, for the small table and the large one.
    const ours = new Map<string, number[][]>();
    const note = (name: string, step: number, sample: number) => {
      if (!ours.has(name)) ours.set(name, [[], []]);
      ours.get(name)[step].push(sample);
    };
    for (const [step, keyCount] of [scaled(keysAtFirst, size), scaled(10 * keysAtFirst, size)].entries()) {
      const tables = new Map<string, Awaited<ReturnType<typeof filledTable>>>();
      for (const side of sides) {
        const store = await sharedStore(side);
        const [table, keys] = [await filledTable(store, keyCount), drawKeys('uniform', keyCount, draws)];
        if (step === 0) await warmUp(store, size, () => table.upsert(keys).then(() => table.lookup(keys)));
        tables.set(side, table);
      }
      for (const [index, distribution] of distributions.entries()) {
        for (const [turn, side] of alternating(sides, rounds).entries()) {
          const [{ processes }, round] = [await sharedStore(side), index * rounds + Math.floor(turn / sides.length)];
          for (const [at, [operation, title, unit]] of operations.entries()) {
            const name = titled(`${title} ${inMillions(keyCount)} rows`, distribution);
            let rate: ReturnType<typeof rateOf>;
            await tables
              .get(side)
              [operation](drawKeys(distribution, keyCount, draws, 2 + 2 * round + at), async (run) => {
                const timing = await timed(`${name} ${side}`, processes, run);
                rate = rateOf(draws, timing);
                return timing.result;
              });
            yield { name, side, unit, ...rate };
            if (side !== 'millrace') continue;
            note(titled(`${operation} rate`, distribution), step, rate.samples[0]);
            note('servers’ memory', step, total(rate.usage[0], 'servers', 'privateMb'));
          }
        }
      }
      for (const table of tables.values()) await table.drop();
    }
    for (const [name, [small, large]] of ours)
      yield { name: `At ten times the data: ${name}`, unit: 'times', samples: [median(large) / median(small)] };
  },
};

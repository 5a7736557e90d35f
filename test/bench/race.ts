import { type Distribution, drawKeys } from './keys.js';
import { alternating, type Benchmark, type Figure, type Side, scaled, secondsOf } from './measure.js';
import { MillraceStore } from './millrace-store.js';
import { FlussStore, launchFluss } from './peers/fluss.js';
import type { Store } from './store.js';
import { rateOf, timed } from './usage.js';

const starters = {
  millrace: () => MillraceStore.start('lazy'),
  // With the shipped young heap, and a cache so small that the tables of `events.ts` and `requests.ts` outgrow it.
  flushing: () => MillraceStore.start('lazy', ['--max-semi-space-size=32'], ['--cache-bytes', '16MiB']),
  synced: () => MillraceStore.start('always'),
  fluss: async (settings?: object) => new FlussStore(await launchFluss(), settings).ready(),
};
type StoreSide = keyof typeof starters;
const running = new Map<StoreSide, Store>();

/** Starts a side at its first use, and keeps it, warm, for the benchmarks that follow. */
export async function sharedStore<S extends StoreSide>(side: S) {
  if (!running.has(side)) running.set(side, await starters[side]());
  return running.get(side) as Awaited<ReturnType<(typeof starters)[S]>>;
}

export async function stopSharedStores(sides = [...running.keys()]): Promise<void> {
  for (const side of sides) {
    await running.get(side)?.stop();
    running.delete(side);
  }
}

/** A row of the report, with the multiples of Fluss's rate that it should reach. */
export interface Row {
  readonly title: string;
  readonly unit: string;
  readonly now: number;
  readonly goal: number;
}

export interface Trial<Loaded> {
  readonly store: Store;
  readonly keys: Uint32Array;
  readonly keyCount: number;
  readonly loaded: Loaded;
  /** Times one pass over the keys. */
  time<T>(row: Row, run: () => Promise<T>): Promise<T>;
}

export interface Workload<Loaded> {
  readonly name: string;
  /** Without it the workload has no keys, and so no distributions. */
  readonly keyCount?: number;
  readonly draws: number;
  /** Settings of Fluss's client that only this workload needs. It gets a Fluss of its own. */
  readonly flussSettings?: object;
  /** Fills a table that every trial reads. Such a workload has no synced side, since it writes nothing. */
  load?(store: Store, keyCount: number): Promise<Loaded>;
  unload?(store: Store, loaded: Loaded): Promise<void>;
  /** One run, which checks its result and drops what it has made. */
  trial(trial: Trial<Loaded>): Promise<void>;
}

export const titled = (title: string, distribution?: Distribution) =>
  distribution ? `${title}, ${distribution}` : title;

export function targets(side: Side, of: Side, now: number, goal: number): Pick<Figure, 'now' | 'goal'> {
  return side === 'millrace' ? { now: { of, atLeast: now }, goal: { of, atLeast: goal } } : {};
}

/** How long a JVM runs a workload uncounted, at full size: its first workload, and each later one. */
const warmUpSeconds = { first: 15, later: 4 };
const warmUpPassesMax = 30;
const warmed = new WeakSet<Store>();

/** Millrace gets one pass. Fluss gets passes for a set time, and then until one is no longer a tenth faster. */
export async function warmUp(store: Store, size: number, pass: () => Promise<unknown>): Promise<void> {
  let secondsLeft = warmUpSeconds[warmed.has(store) ? 'later' : 'first'] * Math.min(1, size);
  warmed.add(store);
  for (let [passes, best] = [1, Infinity]; passes <= warmUpPassesMax; passes++) {
    const seconds = await secondsOf(pass);
    secondsLeft -= seconds;
    if (!(store instanceof FlussStore) || (secondsLeft <= 0 && seconds > 0.9 * best)) return;
    best = Math.min(best, seconds);
  }
}

/** Runs a workload on Millrace and on Fluss in turn, after a warm-up. The synced side follows, with one round. */
export function race<Loaded>(workload: Workload<Loaded>): Benchmark {
  return {
    name: workload.name,
    async *run({ size, rounds, distributions, has }) {
      const rivals = (['millrace', 'fluss'] as const).filter(has);
      const synced = !workload.load && has('synced') ? (['synced'] as const) : [];
      const [keyCount, draws] = [scaled(workload.keyCount ?? 1e6, size), scaled(workload.draws, size)];
      const loaded = new Map<Side, Loaded>();
      const attempt = async (side: StoreSide, keys: Uint32Array, time: Trial<Loaded>['time']) => {
        const store = await sharedStore(side);
        store.stage(keys);
        await workload.trial({ store, keys, keyCount, loaded: loaded.get(side), time });
      };
      const hasOwnFluss = workload.flussSettings && has('fluss');
      if (hasOwnFluss) {
        await stopSharedStores(['fluss']);
        running.set('fluss', await starters.fluss(workload.flussSettings));
      }
      const practice = drawKeys(distributions[0], keyCount, Math.min(draws, workload.draws), 2);
      for (const side of [...rivals, ...synced]) {
        const store = await sharedStore(side);
        loaded.set(side, await workload.load?.(store, keyCount));
        const keys = side === 'synced' ? practice.slice(0, Math.ceil(practice.length / 4)) : practice;
        await warmUp(store, size, () => attempt(side, keys, (_, run) => run()));
      }
      for (const distribution of workload.keyCount ? distributions : distributions.slice(0, 1)) {
        const keys = drawKeys(distribution, keyCount, draws);
        for (const side of [...alternating(rivals, rounds), ...synced]) {
          const [{ processes }, figures] = [await sharedStore(side), [] as Figure[]];
          await attempt(side, keys, async ({ title, unit, now, goal }, run) => {
            const name = titled(title, workload.keyCount && distribution);
            const timing = await timed(`${name} ${side}`, processes, run);
            figures.push({ name, side, unit, ...rateOf(keys.length, timing), ...targets(side, 'fluss', now, goal) });
            return timing.result;
          });
          yield* figures;
        }
      }
      for (const side of rivals) await workload.unload?.(await sharedStore(side), loaded.get(side));
      if (hasOwnFluss) await stopSharedStores(['fluss']);
    },
  };
}

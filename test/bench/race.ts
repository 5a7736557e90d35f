import { type Distribution, drawKeys } from './keys.js';
import {
  alternating,
  type Benchmark,
  type Figure,
  lasting,
  range,
  type Side,
  scaled,
  secondsAt,
  secondsOf,
} from './measure.js';
import { MillraceStore } from './millrace-store.js';
import { FlussStore, launchFluss } from './peers/fluss.js';
import type { Store } from './store.js';
import { rateOf, timed } from './usage.js';

/** Caches so small that the tables of a run outgrow them several times, so that both sides pay for their flushes. */
const smallCache = ['--cache-bytes', '16MiB'];
const smallWriteBuffers = { 'kv.rocksdb.writebuffer.size': '8mb' };

const starters = {
  millrace: () => MillraceStore.start('lazy'),
  flushing: () => MillraceStore.start('lazy', [], smallCache),
  synced: () => MillraceStore.start('always', [], smallCache),
  fluss: async () => new FlussStore(await launchFluss()).ready(),
  flushingFluss: async (settings?: object) => new FlussStore(await launchFluss(smallWriteBuffers), settings).ready(),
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
  readonly keyCount: number;
  readonly loaded: Loaded;
  /** Times passes, each over other keys, for as long as a run lasts. A pass counts as its keys, or as `count` items. */
  time<T>(row: Row, pass: (keys: Uint32Array) => Promise<T>, count?: number): Promise<Pass<T>[]>;
}

export interface Pass<T> {
  readonly keys: Uint32Array;
  readonly result: T;
}

export interface Workload<Loaded> {
  readonly name: string;
  /** Without it the workload has no keys, and so no distributions. */
  readonly keyCount?: number;
  /** In each pass. */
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
const ownWarmUpSeconds = 2;
const warmUpPassesMax = 30;
const warmed = new WeakSet<Store>();

/** Each side gets passes for a set time, Millrace a short one. Fluss goes on until one is no longer a tenth faster. */
export async function warmUp(store: Store, size: number, pass: () => Promise<unknown>): Promise<void> {
  if (!(store instanceof FlussStore)) return void (await lasting(ownWarmUpSeconds * Math.min(1, size), pass));
  let secondsLeft = warmUpSeconds[warmed.has(store) ? 'later' : 'first'] * Math.min(1, size);
  warmed.add(store);
  for (let [passes, best] = [1, Infinity]; passes <= warmUpPassesMax; passes++) {
    const seconds = await secondsOf(pass);
    secondsLeft -= seconds;
    if (secondsLeft <= 0 && seconds > 0.9 * best) return;
    best = Math.min(best, seconds);
  }
}

/** A run that needs more passes starts again with the first one's keys. */
const passesDrawn = 24;
const storeSides = { millrace: 'flushing', synced: 'synced', fluss: 'flushingFluss' } as const;

/** Runs a workload on Millrace and on Fluss in turn, after a warm-up. The synced side follows, with one round. */
export function race<Loaded>(workload: Workload<Loaded>): Benchmark {
  return {
    name: workload.name,
    async *run({ size, rounds, distributions, has }) {
      const rivals = (['millrace', 'fluss'] as const).filter(has);
      const synced = !workload.load && has('synced') ? (['synced'] as const) : [];
      const [keyCount, draws] = [scaled(workload.keyCount ?? 1e6, size), scaled(workload.draws, size)];
      const storeOf = (side: keyof typeof storeSides) => sharedStore(storeSides[side]);
      const loaded = new Map<Side, Loaded>();
      const hasOwnFluss = workload.flussSettings && has('fluss');
      if (hasOwnFluss) {
        await stopSharedStores(['flushingFluss']);
        running.set('flushingFluss', await starters.flushingFluss(workload.flussSettings));
      }
      const practice = drawKeys(distributions[0], keyCount, Math.min(draws, workload.draws), passesDrawn + 1);
      for (const side of [...rivals, ...synced]) {
        const store = await storeOf(side);
        loaded.set(side, await workload.load?.(store, keyCount));
        const time = async (_row, pass) => [{ keys: practice, result: await pass(practice) }];
        await warmUp(store, size, () => workload.trial({ store, keyCount, loaded: loaded.get(side), time }));
      }
      for (const distribution of workload.keyCount ? distributions : distributions.slice(0, 1)) {
        const drawn = range(1, passesDrawn + 1).map((seed) => drawKeys(distribution, keyCount, draws, seed));
        for (const side of [...alternating(rivals, rounds), ...synced]) {
          const [store, figures] = [await storeOf(side), [] as Figure[]];
          for (const keys of drawn) store.stage(keys);
          const time: Trial<Loaded>['time'] = async ({ title, unit, now, goal }, pass, count = draws) => {
            const [name, passes] = [titled(title, workload.keyCount && distribution), []];
            const timing = await timed(`${name} ${side}`, store.processes, () =>
              lasting(secondsAt(size), async () => {
                const keys = drawn[passes.length % drawn.length];
                passes.push({ keys, result: await pass(keys) });
              }),
            );
            const rate = rateOf(passes.length * count, timing);
            figures.push({ name, side, unit, ...rate, ...targets(side, 'fluss', now, goal) });
            return passes;
          };
          await workload.trial({ store, keyCount, loaded: loaded.get(side), time });
          yield* figures;
        }
      }
      for (const side of rivals) await workload.unload?.(await storeOf(side), loaded.get(side));
      if (hasOwnFluss) await stopSharedStores(['flushingFluss']);
    },
  };
}

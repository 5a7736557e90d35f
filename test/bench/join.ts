import assert from 'node:assert/strict';
import { codesOf, digestOfCodes, id, mixedColumns, seq, sumDigests, tableOf, writerOf } from './data.js';
import { type Distribution, drawKeys, everyKey } from './keys.js';
import { alternating, type Benchmark, type Figure, inMillions, scaled } from './measure.js';
import { MillraceStore } from './millrace-store.js';
import { FlinkStack } from './peers/flink.js';
import { install } from './peers/java.js';
import { stopSharedStores, targets, titled } from './race.js';
import type { JobStorage, Stack } from './store.js';
import { rateOf, timed, total } from './usage.js';

const starters = {
  millrace: () => MillraceStore.start('lazy'),
  delta: () => FlinkStack.launch('delta'),
  stateful: () => FlinkStack.launch('stateful'),
};
type JoinSide = keyof typeof starters;

const rowsPerSide = { uniform: 5_000_000, skewed: 250_000 };
/** A join of this share of the uniform one's rows warms each side up, and gives Millrace's smaller figure of storage. */
const warmUpShare = 0.1;

/**
 * Starts a job that joins orders to their accounts, each table bucketed on the join key. Flink plans a delta join only
 * for tables that ignore deletes; Millrace gets the same tables.
 */
async function startJoin(stack: Stack) {
  const noDeletes = { options: { 'table.delete.behavior': 'ignore' } };
  const [ordered, held] = [mixedColumns(3, 'o'), mixedColumns(3, 'a')];
  const orders = tableOf([id, seq, ...ordered], ['id', 'seq'], noDeletes);
  const accounts = tableOf([id, ...held], ['id'], noDeletes);
  const sink = tableOf([id, seq, ...ordered, ...held], ['id', 'seq']);
  const tables = [orders, accounts, sink];
  for (const table of tables) await stack.create(table);
  const sql = `INSERT INTO ${sink.name} SELECT o.id, o.seq, ${[...ordered, ...held].map(({ name }) => name)}
    FROM ${orders.name} AS o JOIN ${accounts.name} AS a ON o.id = a.id`;
  const job = await stack.startJob(sql, sink);

  /** Every order must have its account. Checks the sink's count, and ten thousand of its rows. */
  const verify = async (orderKeys: Uint32Array, accountKeys: Uint32Array) => {
    const drawOf = new Uint32Array(accountKeys.length);
    for (const [draw, key] of accountKeys.entries()) drawOf[key] = draw;
    const joined = (key, draw) => [...codesOf(orders, key, draw), ...codesOf(accounts, key, drawOf[key]).slice(1)];
    const step = Math.ceil(orderKeys.length / 10_000);
    const expected = sumDigests(orderKeys.length, (draw) => digestOfCodes(joined(orderKeys[draw], draw)), step);
    assert.equal(await stack.lookup(sink, orderKeys, step), expected, 'the joined rows differ from the model');
    assert.equal(await stack.count(sink), orderKeys.length);
  };
  /** Writes both tables at once, and waits for the result. */
  const feed = async (orderKeys: Uint32Array, accountKeys: Uint32Array) => {
    await stack.write([writerOf(orders, orderKeys), writerOf(accounts, accountKeys)]);
    await job.caughtUp(orderKeys.length);
  };
  const remove = async () => {
    await job.stop();
    for (const table of tables) await stack.drop(table);
  };
  return { job, feed, verify, remove };
}

async function timeJoin(stack: Stack, name: string, distribution: Distribution, count: number) {
  const inputs = [drawKeys(distribution, count, count), everyKey(count)] as const;
  for (const keys of inputs) stack.stage(keys);
  const running = await startJoin(stack);
  const timing = await timed(name, stack.processes, () => running.feed(...inputs));
  const storage = await running.job.storage?.();
  await running.verify(...inputs);
  await running.remove();
  return { timing, storage, rows: 2 * count };
}

function* storageFigures(small: { storage?: JobStorage; rows: number }, large: typeof small): Generator<Figure> {
  if (!small.storage) return;
  const titles = {
    state: 'State',
    files: 'State and free pages',
    untrimmed: 'State and untrimmed log',
    scratch: 'Scratch file',
  };
  for (const [what, title] of Object.entries(titles)) {
    for (const { storage, rows } of [small, large])
      yield { name: `${title} of the join at ${inMillions(rows)} rows`, unit: 'kB', samples: [storage[what] / 1000] };
  }
  // A copy of the keys alone would add four bytes a row or more.
  const samples = [(large.storage.state - small.storage.state) / (large.rows - small.rows)];
  yield { name: 'Growth of the join’s state for each added row', unit: 'bytes', samples, now: { atMost: 1 } };
}

/** A stack of its own, so that its memory is the join's and no earlier workload's. */
async function* runSide(side: JoinSide, size: number, distributions: readonly Distribution[]): AsyncGenerator<Figure> {
  const atMost = (now, goal) =>
    side === 'millrace' ? { now: { of: 'delta', atMost: now }, goal: { of: 'delta', atMost: goal } } : {};
  const launched = performance.now();
  const stack = await starters[side]();
  try {
    const first = await startJoin(stack);
    await first.feed(everyKey(1), everyKey(1));
    const samples = [(performance.now() - launched) / 1000];
    yield { name: 'Time from launch to the first joined row', side, unit: 's', samples, ...atMost(1 / 3, 1 / 10) };
    await first.remove();
    const warmUp = scaled(rowsPerSide.uniform * warmUpShare, size);
    const small = await timeJoin(stack, `join warm-up ${side}`, 'uniform', warmUp);
    for (const distribution of distributions) {
      const count = scaled(rowsPerSide[distribution], size);
      const name = titled(`Two-stream join, ${inMillions(count)} rows a side`, distribution);
      const { timing, ...large } = await timeJoin(stack, `${name} ${side}`, distribution, count);
      yield { name, side, unit: 'input rows/s', ...rateOf(2 * count, timing), ...targets(side, 'delta', 1, 2) };
      if (distribution !== 'uniform') continue;
      const [own, mapped] = (['privateMb', 'mappedMb'] as const).map((what) => total(timing.usage, 'servers', what));
      const memory = { name: 'Memory of the stack on the join', side, unit: 'MB' };
      yield { ...memory, samples: [own], ...atMost(1 / 2, 1 / 5) };
      yield { ...memory, name: `${memory.name}, with mapped files`, samples: [own + mapped] };
      yield* storageFigures(small, large);
    }
  } finally {
    await stack.stop();
  }
}

/** The job runs first, and both inputs arrive while it does. The time is from the first write to the last result. */
export const join: Benchmark = {
  name: 'join',
  rounds: 1,
  minutesMax: 30,
  async *run({ quick, size, rounds, distributions, has }) {
    const sides = (Object.keys(starters) as JoinSide[]).filter(has);
    await stopSharedStores();
    // Installing is no part of the time to be ready.
    if (has('delta') || has('stateful'))
      for (const profile of ['server', 'client', 'flink'] as const) await install(profile);
    const failures = [];
    for (const side of alternating(sides, rounds)) {
      try {
        yield* runSide(side, quick ? size / 5 : size, distributions);
      } catch (cause) {
        failures.push(new Error(`${side}: ${cause.message}`, { cause }));
      }
    }
    if (failures.length > 0) throw new AggregateError(failures, failures.map(({ message }) => message).join('\n'));
  },
};

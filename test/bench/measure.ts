import { setTimeout as sleep } from 'node:timers/promises';
import type { Distribution } from './keys.js';
import type { Usage } from './usage.js';

/** A bound on a figure's median, or on its ratio to the figure of the same name from the side `of`. */
export interface Target {
  readonly atLeast?: number;
  readonly atMost?: number;
  readonly of?: Side;
}

/** Figures of one name and side are one figure, whose samples are all of theirs. The report gives median and range. */
export interface Figure {
  readonly name: string;
  /** Millrace, unless stated. */
  readonly side?: Side;
  readonly unit: string;
  readonly samples: readonly number[];
  /** What the processes used while each sample was taken. */
  readonly usage?: readonly Usage[];
  readonly now?: Target;
  readonly goal?: Target;
}

export const sides = {
  millrace: 'Millrace',
  synced: 'Millrace, synced',
  fluss: 'Fluss',
  delta: 'Flink delta join',
  stateful: 'Flink stateful join',
  flink: 'Flink',
  redis: 'Redis, ioredis',
  socket: 'Redis, bare socket',
  bare: 'Bare NATS',
  loaded: 'Bare NATS, loaded',
  pipe: 'The pipe',
  responder: 'Bare responder',
  select: 'A plain SELECT',
  lmdb: 'Bare LMDB',
  parquet: 'DuckDB on Parquet',
  duckdb: 'DuckDB on its own tables',
} as const;

export type Side = keyof typeof sides;

export interface Options {
  readonly quick: boolean;
  readonly rounds: number;
  /** What every count of keys and rows is multiplied by: `--scale`, and a fifth under `--quick`. */
  readonly size: number;
  readonly distributions: readonly Distribution[];
  has(side: Side): boolean;
}

export interface Benchmark {
  /** The longest that it may take to give a figure, where that is more than most need. */
  readonly minutesMax?: number;
  readonly name: string;
  /** The default, where 3 would take too long. */
  readonly rounds?: number;
  run(options: Options): Promise<Figure[]> | AsyncIterable<Figure>;
}

export const scaled = (count: number, size: number) => Math.max(1, Math.round(count * size));

/** A count for a figure's name. */
export const inMillions = (count: number) => `${Number((count / 1e6).toPrecision(3))} M`;

export const range = (from: number, to: number) => Array.from({ length: to - from }, (_, index) => from + index);

/** The items once for each round, starting one further on each time, so that none always goes first. */
export function alternating<T>(items: readonly T[], rounds: number): T[] {
  return range(0, rounds).flatMap((round) => items.map((_, index) => items[(index + round) % items.length]));
}

export const sum = (values: Iterable<number>) => [...values].reduce((total, value) => total + value, 0);

export const geometricMean = (values: number[]) => Math.exp(sum(values.map(Math.log)) / values.length);

export function percentile(samples: readonly number[], fraction: number): number {
  return samples.toSorted((left, right) => left - right)[Math.ceil(fraction * samples.length) - 1];
}

export function median(samples: readonly number[]): number {
  const sorted = samples.toSorted((left, right) => left - right);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export async function secondsOf(run: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await run();
  return (performance.now() - start) / 1000;
}

/** How long a timed run lasts at least, at full size. */
export const secondsAt = (size: number) => Math.max(1, 10 * Math.min(1, size));

/** Repeats `pass` until `seconds` have gone by, and returns how often it ran. */
export async function lasting(seconds: number, pass: () => Promise<unknown>): Promise<number> {
  let passes = 0;
  for (const end = performance.now() + 1000 * seconds; performance.now() < end; passes++) await pass();
  return passes;
}

/** Calls `send` for each range of `batch` items below `count`, in order, with up to `depth` calls under way. */
export async function pipelined(
  count: number,
  batch: number,
  depth: number,
  send: (from: number, to: number) => Promise<unknown>,
) {
  let next = 0;
  const work = async () => {
    while (next < count) {
      const from = next;
      next += batch;
      await send(from, Math.min(count, next));
    }
  };
  await Promise.all(Array.from({ length: depth }, work));
}

/** Calls `send` with the items that have fallen due at `rate` a second, without waiting for earlier calls. */
export async function paced(count: number, rate: number, tickMs: number, send: (from: number, to: number) => unknown) {
  const start = performance.now();
  const calls = [];
  for (let sent = 0; sent < count; await sleep(tickMs)) {
    const due = Math.min(count, Math.ceil(((performance.now() - start) / 1000) * rate));
    if (due === sent) continue;
    const call = Promise.resolve(send(sent, due));
    // A failure is reported at the end.
    call.catch(() => undefined);
    calls.push(call);
    sent = due;
  }
  await Promise.all(calls);
}

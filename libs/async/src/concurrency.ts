import pLimit, { type LimitFunction } from 'p-limit';
import pMap from 'p-map';

type Mapper<T, R> = (item: T, index: number) => Promise<R>;

/** Maps `items` in order, with at most `concurrency` calls running. It throws as soon as one fails, and starts no more. */
export function mapConcurrently<T, R>(items: Iterable<T>, concurrency: number, run: Mapper<T, R>): Promise<R[]> {
  return pMap(items, run, { concurrency }) as Promise<R[]>;
}

/** Like `mapConcurrently`, but nothing still runs when it throws, so the caller may clean up what the calls use. */
export async function mapAndDrain<T, R>(items: Iterable<T>, concurrency: number, run: Mapper<T, R>): Promise<R[]> {
  const started: Promise<R>[] = [];
  try {
    return await mapConcurrently([...items], concurrency, (item, index) => {
      started[index] = run(item, index);
      return started[index];
    });
  } catch (error) {
    await Promise.allSettled(started);
    throw error;
  }
}

/** Runs the tasks that it is given one at a time, in order. One that fails stops no other. */
export function serialQueue(): LimitFunction {
  return pLimit(1);
}

import assert from 'node:assert/strict';
import { waitFor } from './wait-for.js';

export const range = (count: number, from = 0) => Array.from({ length: count }, (_, index) => from + index);

/** Runs loops until `finish`. `advance` waits for each of them to take more steps. */
export function load(steps) {
  const counts = steps.map(() => 0);
  let [isRunning, failure] = [true, undefined];
  const run = async (step, index) => {
    while (isRunning) await step(counts[index]).then(() => counts[index]++);
  };
  const loops = Promise.all(steps.map(run)).catch((error) => {
    failure = error;
  });
  const advance = async (by = 5) => {
    const goals = counts.map((count) => count + by);
    await waitFor(
      'the load to advance',
      () => failure ?? counts.every((count, index) => count >= goals[index]),
      120_000,
    );
    assert.ifError(failure);
  };
  const finish = async () => {
    isRunning = false;
    await loops;
    assert.ifError(failure);
    return counts;
  };
  return { advance, finish };
}

export const tallyTable = (name: string, options = '') => `CREATE TABLE ${name} (id INT PRIMARY KEY NOT ENFORCED, n INT)
  WITH ('table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum'${options && `, ${options}`})`;

/** Adds 1 to each of `count` rows of a `tallyTable` and reads it back, so a lost, doubled or unseen write fails. */
export function tallyLoad(table, count: number) {
  const addAndRead = (id) => async (step) => {
    await table.write({ id, n: 1 });
    assert.equal((await table.lookup({ id })).n, step + 1);
  };
  return load(range(count).map(addAndRead));
}

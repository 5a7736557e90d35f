import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { serialQueue } from '@millrace/async';
import { mapAndDrain, mapConcurrently } from './concurrency.js';
import { deferred } from './waiting.js';

/** Maps four items, two at a time. The test settles each call. */
async function start(map) {
  const run = { calls: [], outcome: undefined };
  const call = (item, index) => {
    run.calls[index] = { item, ...deferred() };
    return run.calls[index].promise;
  };
  const note = (outcome) => Object.assign(run, { outcome });
  map(new Set('abcd'), 2, call).then(note, note);
  await nextTurn();
  return run;
}

for (const map of [mapConcurrently, mapAndDrain]) {
  test(`${map.name} bounds the calls that run, and keeps the order of the items`, async () => {
    const run = await start(map);
    const started = [run.calls.length];
    for (const index of [1, 2, 3, 0]) {
      run.calls[index].resolve(run.calls[index].item);
      await nextTurn();
      started.push(run.calls.length);
    }
    assert.deepEqual(started, [2, 3, 4, 4, 4]);
    assert.deepEqual(run.outcome, [...'abcd']);
    assert.deepEqual(await map([], 2, assert.fail), []);
  });
}

test('mapConcurrently throws at the first failure, and starts no more', async () => {
  const run = await start(mapConcurrently);
  run.calls[1].reject('first');
  await nextTurn();
  assert.equal(run.outcome, 'first');
  run.calls[0].resolve();
  await nextTurn();
  assert.equal(run.calls.length, 2);
});

test('mapAndDrain throws the first failure once nothing runs, and starts no more', async () => {
  for (const end of ['resolve', 'reject']) {
    const run = await start(mapAndDrain);
    run.calls[1].reject('first');
    await nextTurn();
    assert.equal(run.outcome, undefined);
    run.calls[0][end]('second');
    await nextTurn();
    assert.deepEqual([run.outcome, run.calls.length], ['first', 2]);
  }
});

test('a serial queue starts a task only when the one before has ended, well or not', async () => {
  const [queue, first, started] = [serialQueue(), deferred(), []];
  const failed = assert.rejects(
    queue(() => first.promise),
    /first/,
  );
  const later = [1, 2].map((task) => queue(() => started.push(task)));
  await nextTurn();
  assert.deepEqual(started, []);
  first.reject(new Error('first'));
  await Promise.all([failed, ...later]);
  assert.deepEqual(started, [1, 2]);
});

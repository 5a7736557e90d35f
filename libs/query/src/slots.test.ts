import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Slots } from './slots.js';

test('queries run in their turn, may leave the queue, and are refused when it is full', async () => {
  const slots = new Slots(1, 2);
  const stops = Array.from({ length: 4 }, () => new AbortController());
  const outcomes = stops.map(() => 'waits');
  for (const [index, { signal }] of stops.entries()) {
    void slots
      .hold(signal)
      .then(
        () => 'runs',
        (error) => error.code,
      )
      .then((outcome) => outcomes.splice(index, 1, outcome));
  }
  await nextTurn();
  assert.deepEqual(outcomes, ['runs', 'waits', 'waits', 'OVERLOADED']);
  stops[1].abort();
  await nextTurn();
  assert.deepEqual(outcomes, ['runs', 'CLOSED', 'waits', 'OVERLOADED']);
  stops[0].abort();
  await nextTurn();
  assert.equal(outcomes[2], 'runs');
});

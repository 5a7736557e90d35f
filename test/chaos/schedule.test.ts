import assert from 'node:assert/strict';
import { test } from 'node:test';
import { seededRandom } from '../support/index.js';
import { range } from '../support/load.js';
import { targets } from './faults.js';
import { schedule } from './schedule.js';

const kinds = Object.keys(targets);

function rounds(count, overlap, dealt = kinds) {
  const dealer = schedule(seededRandom(7), { kinds: dealt, targets, nodes: 3, overlap });
  return range(count).map(() => dealer.next().value);
}

test('a seed fixes rounds of up to three faults that fit together, and no kind is left out', () => {
  const dealt = rounds(200, 3);
  assert.deepEqual(dealt, rounds(200, 3));
  for (const round of dealt) {
    const on = (target) => round.filter(({ kind }) => targets[kind] === target);
    assert.ok(on('everything').length === 0 ? [2, 3].includes(round.length) : round.length === 1);
    assert.ok(on('nats').length <= 1 && on('node').length <= (on('nodes').length > 0 ? 0 : 2));
    assert.equal(new Set(on('node').map(({ node }) => node)).size, on('node').length);
  }
  for (const kind of kinds) {
    const count = dealt.flat().filter((draw) => draw.kind === kind).length;
    assert.ok(count >= ({ 'backup-restore': 5, 'rolling-restart': 10 }[kind] ?? 35), `${count} ${kind}`);
  }
});

test('one at a time, each kind comes once before any comes again', () => {
  const dealt = (...args) => rounds(...args).map(([{ kind }]) => kind);
  assert.deepEqual(dealt(kinds.length, 1).sort(), kinds.toSorted());
  assert.deepEqual(dealt(2, 1, ['backup-restore']), ['backup-restore', 'backup-restore']);
});

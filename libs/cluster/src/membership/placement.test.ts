import assert from 'node:assert/strict';
import { test } from 'node:test';
import { slotOfName } from '@millrace/bus';
import { seededRandom } from '../../../../test/support/index.js';
import { slotsOfRange } from './balance.js';
import { emptyPlacement, promote, replan } from './placement.js';

let lives = 0;
const seat = (id, machine = id) => ({ holder: `${id}/${++lives}`, id, machine, isLeaving: false });
const table = (buckets, name = `default/${buckets}`) => ({ firstSlot: slotOfName(name), buckets, hasStandby: false });
const moved = (placement) => promote(placement, () => true) ?? placement;
const change = (placement, members, ranges) => moved(replan(placement, members, ranges));
const ownersOf = ({ owners, members }, range) => slotsOfRange(range).map((slot) => members[owners[slot]].id);

function spread(placement, ...ranges) {
  const owners = ranges.flatMap((range) => ownersOf(placement, range));
  const counts = placement.members.map(({ id }) => owners.filter((owner) => owner === id).length);
  return Math.max(...counts) - Math.min(...counts);
}

test('each table stays even through any joins and losses, and so does one that is made afterwards', () => {
  const random = seededRandom(11);
  const ranges = [2, 3, 4, 8, 16, 32].map((buckets, index) => ({ ...table(buckets), firstSlot: 100 * index }));
  let placement = emptyPlacement;
  for (let step = 0; step < 100; step++) {
    const stay = placement.members.filter(() => random.below(4) > 0);
    placement = change(placement, [...stay, seat(`n${step}`)], ranges);
    for (const range of [...ranges, { firstSlot: 700, buckets: 12 }]) assert.ok(spread(placement, range) <= 1);
    assert.ok(spread(placement, ...ranges) <= 2);
  }
});

test('tables that overlap, and many of one bucket, are spread too', () => {
  const singles = Array.from({ length: 30 }, (_, index) => table(1, `default.t${index}`));
  for (const ranges of [singles, [...singles, ...[4, 8, 16, 64, 128, 1000].map((buckets) => table(buckets))]]) {
    let placement = emptyPlacement;
    for (const id of 'abcdef') {
      placement = change(placement, [...placement.members, seat(id)], ranges);
      for (const range of ranges) assert.ok(spread(placement, range) <= 2, `${range.buckets} buckets`);
      // Evening each table comes first, and each may round in favour of the same member.
      const gapMax = 2 + ranges.filter(({ buckets }) => buckets > 1).length;
      assert.ok(spread(placement, ...ranges) <= gapMax, `${spread(placement, ...ranges)} apart`);
    }
  }
});

test('a newcomer takes only its share, and only once it is warm', () => {
  const range = table(24);
  const before = change(emptyPlacement, [seat('a'), seat('b'), seat('c')], [range]);
  const planned = replan(before, [...before.members, seat('d')], [range]);
  assert.deepEqual(ownersOf(planned, range), ownersOf(before, range));
  assert.equal(
    promote(planned, ({ id }) => id !== 'd'),
    undefined,
  );
  const changes = ownersOf(moved(planned), range).filter((id, bucket) => id !== ownersOf(before, range)[bucket]);
  assert.deepEqual(changes, [...'dddddd']);
});

test('a node that leaves serves until its heirs are warm, and gets the same buckets when it is back', () => {
  const range = table(24);
  const before = change(emptyPlacement, [seat('a'), seat('b'), seat('c')], [range]);
  const [a, b, c] = before.members;
  const leaving = replan(before, [a, { ...b, isLeaving: true }, c], [range]);
  assert.deepEqual(ownersOf(leaving, range), ownersOf(before, range));
  assert.ok(!moved(leaving).owners.includes(1));
  const back = change(change(moved(leaving), [a, c], [range]), [a, c, seat('b')], [range]);
  assert.deepEqual(ownersOf(back, range), ownersOf(before, range));
});

test("a lost node's slots go to their standbys, which are on other machines", () => {
  const range = { ...table(36), hasStandby: true };
  const workers = [...'abc'].flatMap((machine) => [0, 1].map((worker) => seat(`${machine}${worker}`, machine)));
  const before = change(emptyPlacement, workers, [range]);
  const after = replan(before, workers.slice(2), [range]);
  for (const slot of slotsOfRange(range)) {
    const [owner, standby] = [before.owners, before.standbys].map((part) => workers[part[slot]]);
    assert.notEqual(owner.machine, standby.machine);
    assert.equal(after.members[after.owners[slot]], owner.machine === 'a' ? standby : owner);
    assert.notEqual(after.members[after.standbys[slot]].machine, after.members[after.owners[slot]].machine);
  }
  assert.equal(spread(moved(after), range), 0);
});

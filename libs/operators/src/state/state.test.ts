import assert from 'node:assert/strict';
import { test } from 'node:test';
import { compareValues, MillraceError } from '@millrace/model';
import { compareRows, parseType } from '@millrace/sql';
import { seededRandom } from '../../../../test/support/random.js';
import { MemoryTables } from '../testing/memory-tables.js';
import { orNull } from '../testing/scenario.js';
import { BagEditor, emptyBag, firstValues } from './bag.js';
import { addTally, applyTallies } from './counts.js';
import { pack, unpack } from './entries.js';
import { bounded, keyEncoder, orderEncoder, rowText } from './keys.js';
import { State } from './state.js';
import { Store, stateTableSpec } from './store.js';

const MiB = 1024 * 1024;

function setUp(seed) {
  const random = seededRandom(seed);
  const tables = new MemoryTables(random);
  const ref = tables.create('state', stateTableSpec(1));
  const open = async (stage = 0) => {
    const store = new Store(ref, 0, stage);
    return { store, checkpoint: await store.open(), state: new State(store) };
  };
  return { random, tables, open };
}

async function scanned(pages) {
  const entries = [];
  for await (const page of pages) for (const { group, sub, value } of page) entries.push([group, sub, unpack(value)]);
  return entries;
}

test('a step reads its own puts over what is stored, and a restart reads only what was committed', async () => {
  const { random, open } = setUp(1);
  const [groups, subs] = [
    ['a', 'a\0', 'ab', '\xff'],
    ['', '\0', '1', '10', '\xff'],
  ];
  const keys = groups.flatMap((group) => subs.map((sub) => ({ group, sub })));
  const neighbour = await open(1);
  await neighbour.store.commit(
    keys.map((key) => ({ ...key, value: pack('of another stage') })),
    'its own',
  );
  let [committed, step] = [keys.map(() => null), undefined];
  for (let restarts = 0; restarts < 30; restarts++) {
    const { store, state, checkpoint } = await open();
    assert.equal(checkpoint, step);
    const model = [...committed];
    for (let turn = 0; turn < 12; turn++) {
      const index = random.below(keys.length);
      model[index] = random.chance(0.3) ? null : random.below(1000);
      state.put(keys[index], model[index] === null ? null : pack(model[index]));
      const group = random.pick(groups);
      const expected = keys.flatMap((key, at) =>
        key.group === group && model[at] !== null ? [[group, key.sub, model[at]]] : [],
      );
      assert.deepEqual((await scanned(state.scan([group]))).sort(), expected.toSorted());
      assert.deepEqual(
        (await state.get(keys)).map((bytes) => bytes && unpack(bytes)),
        model,
      );
      if (!random.chance(0.2)) continue;
      [committed, step] = [[...model], restarts * 100 + turn];
      await store.commit(state.takePuts(), step);
      assert.deepEqual(await scanned(store.scan([group])), expected);
    }
  }
});

test('of two incarnations, only the first to commit goes on', async () => {
  const { open } = setUp(2);
  const [deposed, next] = [await open(), await open()];
  await next.store.commit([], 'next');
  await assert.rejects(deposed.store.commit([{ group: 'g', sub: '', value: pack(1) }], 'deposed'), {
    code: 'VERSION_CONFLICT',
  });
  const { store, checkpoint } = await open();
  assert.deepEqual([checkpoint, await store.get([{ group: 'g', sub: '' }])], ['next', [null]]);
});

test('a commit of several writes is all or nothing wherever it is cut short, and leaves no pieces behind', async () => {
  const keys = ['a', 'b'].map((group) => ({ group, sub: '' }));
  const values = [pack(Buffer.alloc(2.5 * MiB, 1)), pack(Buffer.alloc(3 * MiB, 2))];
  const outcomes = [];
  for (let isCut = true; isCut; ) {
    const { tables, open } = setUp(3);
    const first = await open();
    let writesLeft = outcomes.length;
    tables.beforeRequest = (verb) => {
      if (verb === 'write' && writesLeft-- === 0) throw new MillraceError('INTERNAL', 'the node dies');
    };
    const puts = keys.map((key, index) => ({ ...key, value: values[index] }));
    isCut = await first.store.commit(puts, 'done').then(
      () => false,
      () => true,
    );
    writesLeft = -1;
    const { store, checkpoint } = await open();
    const found = await store.get(keys);
    outcomes.push(checkpoint);
    assert.ok(
      found.every((bytes, index) => (checkpoint ? Buffer.compare(bytes, values[index]) === 0 : bytes === null)),
    );
    if (!checkpoint) continue;
    await store.commit(
      keys.map((key) => ({ ...key, value: null })),
      'emptied',
    );
    assert.equal(tables.rowsOf('state').length, 0);
  }
  assert.deepEqual(outcomes, [undefined, undefined, 'done', 'done']);
});

test('stored counts follow their tallies, and never go below zero', async () => {
  const { random, tables, open } = setUp(4);
  const model = new Map();
  for (let step = 0; step < 60; step++) {
    const { store, state } = await open();
    const [tallies, net] = [new Map(), new Map()];
    for (let left = 5; left > 0; left--) {
      const [group, sub] = random.pick([
        ['a', 'bc'],
        ['ab', 'c'],
        ['a', ''],
      ]);
      const [item, weight] = [`${group}/${sub}`, random.below(5) - 2];
      addTally(tallies, { group, sub, item, weight });
      net.set(item, (net.get(item) ?? 0) + weight);
    }
    const expected = [...net].map(([item, weight]) => {
      const before = model.get(item) ?? 0;
      model.set(item, Math.max(0, before + weight));
      return { before, after: model.get(item) };
    });
    assert.deepEqual(await applyTallies(state, [...tallies.values()]), expected);
    await store.commit(state.takePuts(), step);
    assert.equal(tables.rowsOf('state').length, [...model.values()].filter(Boolean).length);
  }
});

/** Values that sorted as their orders do would put the keys of a tail in order by themselves. */
const reversed = (text) => [...text].reverse().join('');

for (const [wanted, stem] of [
  [1, ''],
  [5, ''],
  [3, 'x'.repeat(400)],
]) {
  test(`a bag has its first ${wanted} at hand as it grows and shrinks, with orders of ${stem.length + 2} bytes`, async () => {
    const { random, open } = setUp(wanted);
    const model = [];
    let stored = pack(emptyBag());
    for (let step = 0; step < 160; step++) {
      const { store, state } = await open();
      const bag = unpack(stored);
      const editor = new BagEditor({ wanted, retracts: true, newestFirst: false });
      const change = (value, weight) => editor.change('tail', bag, stem + value, reversed(value), weight);
      for (let left = random.below(8); left > 0; left--) {
        if (model.length > 0 && random.chance(step % 40 < 20 ? 0.2 : step < 40 ? 0.8 : 1)) {
          const [value] = model.splice(random.chance(0.7) ? 0 : random.below(model.length), 1);
          change(value, -1);
          continue;
        }
        const value = String(10 + random.below(60));
        model.push(value);
        model.sort();
        change(value, 1);
      }
      await editor.finish(state);
      assert.deepEqual(firstValues(bag, wanted), model.slice(0, wanted).map(reversed));
      assert.ok(bag.head.length <= wanted + 8);
      await store.commit(state.takePuts(), step);
      stored = pack(bag);
    }
  });
}

test('encoded keys sort and are equal as their rows are, and rows come back from their text', () => {
  const random = seededRandom(5);
  const some = (make) => Array.from({ length: random.below(3) }, make);
  const text = () => random.pick(['', '\0', 'a', 'a\0', 'ab', '\uffff', '😀']);
  const makers = {
    BIGINT: () => random.pick([-(2n ** 63n), -1n, 0n, 255n, 256n, 2n ** 63n - 1n]),
    DOUBLE: () => random.pick([Number.NEGATIVE_INFINITY, -1.5, -0, 0, 5e-324, 2, Number.POSITIVE_INFINITY, Number.NaN]),
    STRING: text,
    BYTES: () => Buffer.from(some(() => random.pick([0, 1, 255]))),
    'ARRAY<STRING>': () => some(() => orNull(random, text())),
    'MAP<STRING, BOOLEAN>': () => some(() => [text(), orNull(random, random.chance(0.5))]),
    'ROW<a INT, b STRING>': () => [orNull(random, random.below(2)), orNull(random, text())],
  };
  for (let left = 1500; left > 0; left--) {
    const names = [random.pick(Object.keys(makers)), random.pick(Object.keys(makers))];
    const types = names.map((name) => parseType(name));
    const rowOf = () => names.map((name) => orNull(random, makers[name]()));
    const [a, b] = [rowOf(), rowOf()];
    const order = [0, 1].map((column) => ({ column, descending: random.chance(0.5), nullsFirst: random.chance(0.5) }));
    const [x, y] = [a, b].map(orderEncoder(types, order));
    assert.equal(x < y ? -1 : Number(x > y), Math.sign(compareRows(order, a, b)), names.join());
    const [encode, codec] = [keyEncoder(types), rowText(types)];
    assert.equal(bounded(encode(a).repeat(9)) === bounded(encode(b).repeat(9)), compareValues(a, b) === 0);
    assert.equal(compareValues(codec.decode(codec.encode(a)), a), 0);
  }
});

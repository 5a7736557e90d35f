import assert from 'node:assert/strict';
import { copyFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { seededRandom, tempDir } from '../../../../test/support/index.js';
import { withChecksum } from './checksum.js';
import { ShardPage } from './entries.js';
import { convertFirstLayout } from './first-layout.js';
import { endOfKeys, openDatabase } from './layout.js';
import { Shard } from './shard.js';

const everything = { start: '', end: endOfKeys };
const newPath = () => join(tempDir(), 'shard.mdb');
const pageOf = (changes) => new ShardPage().add([...changes]);
const pairs = (entries) => [...entries].map(({ key, value }) => [key, value]);
const sorted = (model) => [...model].sort(([left], [right]) => (left < right ? -1 : 1));

/** Keys that start one another, of which some are as long as a key can be, and values on both sides of a kilobyte. */
function drawing(seed) {
  const random = seededRandom(seed);
  const letters = () => Array.from({ length: 1 + random.below(7) }, () => '\0\x01\x80\xfe'[random.below(4)]).join('');
  const key = () => (random.below(60) === 0 ? 'k'.repeat(1899) : '') + letters();
  const sizes = [1, 20, 20, 20, 90, 90, 300, 1024, 1025, 6000];
  const value = () => Buffer.alloc(sizes[random.below(sizes.length)], random.below(256));
  return { random, key, value };
}

test('a shard equals a sorted map while it grows, shrinks to nothing and is opened again', async () => {
  const { random, key, value } = drawing(3);
  const [shard, model] = [new Shard(newPath()), new Map()];
  for (const removedShare of [0, 0, 0.1, 0.5, 0, 0.9, 0.3, 1, 0, 0.2]) {
    const removed = [...model.keys(), key()].filter(() => random.fraction() < removedShare);
    const changes = new Map(removed.map((each) => [each, null]));
    for (let count = removedShare < 0.9 ? 900 : 0; count > 0; count--) changes.set(key(), value());
    const frozen = shard.freeze(3000);
    const [first, before] = [await frozen.next(), sorted(model)];
    await shard.write(pageOf(changes));
    const asBefore = pairs(first.value);
    for await (const page of frozen) asBefore.push(...pairs(page));
    assert.deepEqual(asBefore, before);
    for (const [each, bytes] of changes) void (bytes ? model.set(each, bytes) : model.delete(each));
    if (random.below(3) === 0) await shard.close();
    const all = sorted(model);
    for (let probe = 0; probe < 60; probe++) {
      const range = { start: key(), end: key() };
      const within = all.filter(([each]) => each >= range.start && each < range.end);
      assert.deepEqual(shard.getCopy(range.start), model.get(range.start));
      assert.deepEqual(shard.last(range)?.key, within.at(-1)?.[0]);
      assert.deepEqual(
        shard.keys(range, 40),
        within.slice(0, 40).map(([each]) => each),
      );
    }
    assert.deepEqual(pairs(shard.range(everything)), all);
    assert.equal(shard.stats().entries, all.length);
    if (all.length === 0) assert.ok(shard.stats().bytes <= 16_384, `${shard.stats().bytes} bytes are left`);
  }
  await shard.close();
});

test('reads find every key while a write splits and joins its blocks', async () => {
  const shard = new Shard(newPath());
  const keys = Array.from({ length: 6000 }, (_, index) => String(index).padStart(5, '0'));
  const [kept, others] = [keys.filter((_, index) => index % 50 === 0), keys.filter((_, index) => index % 50 > 0)];
  await shard.write(pageOf(kept.map((key) => [key, Buffer.from(key)])));
  for (const value of [Buffer.alloc(200), null, Buffer.alloc(50)]) {
    let isWritten = false;
    const written = shard.write(pageOf(others.map((key) => [key, value]))).then(() => {
      isWritten = true;
    });
    for (; !isWritten; await new Promise(setImmediate))
      for (const key of kept) assert.equal(String(shard.getCopy(key)), key);
    await written;
  }
  await shard.close();
});

test('a changed byte of a block gives the right value or an error, and never a missing key', async () => {
  const [path, random] = [newPath(), seededRandom(8)];
  const entries = Array.from({ length: 40 }, (_, index) => [`key ${100 + index}`, Buffer.from(`value ${index}`)]);
  const whole = new Shard(path);
  await whole.write(pageOf(entries));
  await whole.close();
  const database = openDatabase(path);
  const sound = database.getBinary('\0');
  let refused = 0;
  for (let round = 0; round < 150; round++) {
    const harmed = Buffer.from(sound);
    harmed[random.below(round % 2 === 0 ? 100 : harmed.length)] ^= 1 << random.below(8);
    database.putSync('\0', harmed);
    const shard = new Shard(path);
    try {
      for (const [key, value] of entries) assert.deepEqual(shard.getCopy(key), value);
    } catch (error) {
      assert.match(error.message, /^the shard is damaged/);
      refused++;
    }
    await shard.close();
  }
  await database.close();
  assert.equal(refused, 150);
});

test('a file of the first layout is converted once, and a damaged one is left as it is', async () => {
  const { key, value } = drawing(4);
  const model = new Map(Array.from({ length: 1500 }, () => [key(), value()])).set('mark', Buffer.from('needle'));
  const [path, harmed] = [newPath(), newPath()];
  const old = openDatabase(path);
  await old.batch(() => {
    for (const [each, bytes] of model) void old.put(each, withChecksum(each, bytes));
  });
  await old.close();
  copyFileSync(path, harmed);
  for (const _ of [1, 2]) {
    await convertFirstLayout(path);
    const shard = new Shard(path);
    assert.deepEqual(pairs(shard.range(everything)), sorted(model));
    await shard.close();
  }
  const bytes = Buffer.from(readFileSync(harmed, 'latin1').replaceAll('needle', 'noodle'), 'latin1');
  writeFileSync(harmed, bytes);
  await assert.rejects(convertFirstLayout(harmed), /checksum/);
  assert.deepEqual(readFileSync(harmed), bytes);
  assert.equal(existsSync(`${harmed}.converted`), false);
});

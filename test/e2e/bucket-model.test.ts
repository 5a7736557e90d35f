import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { collect, startTestCluster, take } from '../support/cluster.js';
import { isFullRun } from '../support/full-run.js';
import { seededRandom } from '../support/index.js';

// A cache of a few dozen rows makes nearly every step flush or evict.
const cluster = await startTestCluster({ cacheBytes: 8000 });
after(() => cluster.stop());

const valueColumns = ['a', 'b', 'c'];
const allColumns = [...valueColumns, 'rev'];

/** What a key table promises, as plainly as it can be written. */
class Model {
  rows = new Map();
  /** The newest sequence with which each key was deleted. */
  deletedAt = new Map();
  changes = [];

  get({ shop, item }) {
    return this.rows.get(`${shop}/${item}`) ?? null;
  }

  write(input) {
    const before = this.get(input);
    if (this.#isLate(input) || (before && Object.keys(input).length === 2)) return;
    this.#replace(input, before, { a: null, b: null, c: null, rev: null, ...before, ...input });
  }

  delete(key, columns = allColumns) {
    const before = this.get(key);
    if (this.#isLate(key)) return 0;
    if (key.rev !== undefined) this.deletedAt.set(`${key.shop}/${key.item}`, key.rev);
    if (!before) return 0;
    const after = { ...before, ...Object.fromEntries(columns.map((name) => [name, null])) };
    this.#replace(key, before, allColumns.every((name) => after[name] === null) ? null : after);
    return 1;
  }

  under(shop) {
    return [...this.rows.values()].filter((row) => row.shop === shop).sort((left, right) => left.item - right.item);
  }

  #isLate({ shop, item, rev }) {
    return rev < Math.max(this.get({ shop, item })?.rev ?? 0, this.deletedAt.get(`${shop}/${item}`) ?? 0);
  }

  #replace({ shop, item }, before, after) {
    if (before) this.changes.push([after ? '-U' : '-D', before]);
    if (after) this.changes.push([before ? '+U' : '+I', after]);
    if (after) this.rows.set(`${shop}/${item}`, after);
    else this.rows.delete(`${shop}/${item}`);
  }
}

/** A short round is the start of the full one with the same seed. The two were chosen for their early restarts. */
const [rounds, stepCount] = isFullRun ? [[[1], [2], [3], [4, true]], 120] : [[[2], [4, true]], 30];

for (const [seed, hasSequence] of rounds) {
  const kind = hasSequence ? ', with sequences and tombstones' : '';
  test(`buckets agree with a plain model through restarts, seed ${seed}${kind}`, async () => {
    const random = seededRandom(seed);
    await cluster.sql(`CREATE TABLE stock${seed} (shop STRING, item INT, a INT, b STRING, c BIGINT, rev INT,
      PRIMARY KEY (shop, item) NOT ENFORCED) WITH ('bucket.key' = 'shop', 'bucket.num' = '${seed}'
      ${hasSequence ? ", 'sequence.field' = 'rev'" : ''})`);
    const table = cluster.client.table(`stock${seed}`);
    const model = new Model();
    const shops = ['', 'a', 'a\0', 'ab', 'ÿ', '😀'];
    const some = (make) => Array.from({ length: 1 + random.below(12) }, make);
    const key = () => ({ shop: random.pick(shops), item: random.below(30) - 10 });
    let newest = 0;
    // Sequences rise, and writes are often late by a few hundred.
    const sequence = () => (hasSequence && random.below(6) ? { rev: newest++ + random.below(1500) } : {});
    const values = {
      a: () => random.below(100),
      b: () => 'x'.repeat(random.below(60)),
      c: () => BigInt(random.below(9)) << 58n,
    };
    const row = () => {
      const named = valueColumns
        .filter(() => random.below(2))
        .map((name) => [name, random.below(5) ? values[name]() : null]);
      return { ...key(), ...sequence(), ...Object.fromEntries(named) };
    };
    const mutate = async () => {
      if (random.below(4) > 0) {
        const rows = some(row);
        for (const each of rows) model.write(each);
        return table.write(rows);
      }
      const [keys, columns] = [some(key), random.pick([undefined, ['a'], ['b', 'c']])];
      if (!columns) for (const each of keys) Object.assign(each, sequence());
      const deleted = keys.reduce((count, each) => count + model.delete(each, columns), 0);
      assert.deepEqual(await table.delete(keys, { columns }), { deleted });
    };

    let restarts = 0;
    for (let step = 0; step < stepCount; step++) {
      // Writes are under way, unawaited, when the node goes.
      const pending = Promise.all(some(mutate));
      if (random.below(12) === 0) {
        await cluster.restartNode({ wipe: random.below(2) === 0 });
        restarts++;
      }
      await pending;
      const [keys, shop] = [some(key), random.pick(shops)];
      assert.deepEqual(
        await table.lookupMany(keys),
        keys.map((each) => model.get(each)),
        `step ${step}`,
      );
      const asked = [shop, ...shops, 'absent'];
      const found = await Promise.all(asked.map((each) => table.prefix({ shop: each })));
      assert.deepEqual(
        found,
        asked.map((each) => model.under(each)),
        `step ${step}`,
      );
    }

    assert.notEqual(restarts, 0);
    const [scanned, changes] = [
      await collect(table.scan()),
      await take(table.changes({ from: 'earliest' }), model.changes.length),
    ];
    for (const shop of shops) {
      assert.deepEqual(
        scanned.filter((each) => each.shop === shop),
        model.under(shop),
      );
      assert.deepEqual(
        changes.filter((change) => change.row.shop === shop).map((change) => [change.op, change.row]),
        model.changes.filter(([, each]) => each.shop === shop),
      );
    }
    for (let bucket = 0; bucket < seed; bucket++) {
      const offsets = changes.filter((change) => change.bucket === bucket).map((change) => change.offset);
      assert.deepEqual(
        offsets,
        offsets.map((_, index) => index),
      );
    }
  });
}

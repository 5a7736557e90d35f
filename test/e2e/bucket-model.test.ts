import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { collect, startTestCluster, take } from '../support/cluster.js';
import { seededRandom } from '../support/index.js';

// A cache of a few dozen rows makes nearly every step flush or evict.
const cluster = await startTestCluster({ cacheBytes: 8000 });
after(() => cluster.stop());

const valueColumns = ['a', 'b', 'c'];

/** What a key table promises, as plainly as it can be written. */
class Model {
  rows = new Map();
  changes = [];

  get({ shop, item }) {
    return this.rows.get(`${shop}/${item}`) ?? null;
  }

  write(input) {
    const before = this.get(input);
    if (before && Object.keys(input).length === 2) return;
    this.#replace(input, before, { a: null, b: null, c: null, ...before, ...input });
  }

  delete(key, columns = valueColumns) {
    const before = this.get(key);
    if (!before) return 0;
    const after = { ...before, ...Object.fromEntries(columns.map((name) => [name, null])) };
    this.#replace(key, before, valueColumns.every((name) => after[name] === null) ? null : after);
    return 1;
  }

  under(shop) {
    return [...this.rows.values()].filter((row) => row.shop === shop).sort((left, right) => left.item - right.item);
  }

  #replace({ shop, item }, before, after) {
    if (before) this.changes.push([after ? '-U' : '-D', before]);
    if (after) this.changes.push([before ? '+U' : '+I', after]);
    if (after) this.rows.set(`${shop}/${item}`, after);
    else this.rows.delete(`${shop}/${item}`);
  }
}

for (const seed of [1, 2, 3]) {
  test(`buckets agree with a plain model through restarts, seed ${seed}`, async () => {
    const random = seededRandom(seed);
    await cluster.sql(`CREATE TABLE stock${seed} (shop STRING, item INT, a INT, b STRING, c BIGINT,
      PRIMARY KEY (shop, item) NOT ENFORCED) WITH ('bucket.key' = 'shop', 'bucket.num' = '${seed}')`);
    const table = cluster.client.table(`stock${seed}`);
    const model = new Model();
    const shops = ['', 'a', 'a\0', 'ab', 'ÿ', '😀'];
    const some = (make) => Array.from({ length: 1 + random.below(12) }, make);
    const key = () => ({ shop: random.pick(shops), item: random.below(30) - 10 });
    const values = {
      a: () => random.below(100),
      b: () => 'x'.repeat(random.below(60)),
      c: () => BigInt(random.below(9)) << 58n,
    };
    const row = () => {
      const named = valueColumns
        .filter(() => random.below(2))
        .map((name) => [name, random.below(5) ? values[name]() : null]);
      return { ...key(), ...Object.fromEntries(named) };
    };
    const mutate = async () => {
      if (random.below(4) > 0) {
        const rows = some(row);
        for (const each of rows) model.write(each);
        return table.write(rows);
      }
      const [keys, columns] = [some(key), random.pick([undefined, ['a'], ['b', 'c']])];
      const deleted = keys.reduce((count, each) => count + model.delete(each, columns), 0);
      assert.deepEqual(await table.delete(keys, { columns }), { deleted });
    };

    for (let step = 0; step < 120; step++) {
      // Writes are under way, unawaited, when the node goes.
      const pending = Promise.all(some(mutate));
      if (random.below(12) === 0) await cluster.restartNode({ wipe: random.below(2) === 0 });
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

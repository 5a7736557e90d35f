import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { collect, startTestCluster } from '../support/cluster.js';
import { range } from '../support/load.js';

const cluster = await startTestCluster();
after(() => cluster.stop());

for (const [name, key] of [
  ['keyed', ', PRIMARY KEY (id, part) NOT ENFORCED'],
  ['logged', ''],
]) {
  test(`DuckDB gets the columns of a ${name} table through ALTER, a flush, a rescale and small commits`, async () => {
    await cluster.sql(`CREATE TABLE ${name} (id INT, gone STRING, part INT, n INT, price DECIMAL(9, 2), shop STRING${key})
      PARTITIONED BY (part) WITH ('bucket.num' = '2')`);
    const table = cluster.client.table(name);
    const rowOf = (id) => ({ id, part: id % 3, n: id % 11 ? id : null, price: id / 4, shop: `shop number ${id % 17}` });
    await table.write(range(5000).map(rowOf));
    await cluster.sql(`CALL sys.maintain('${name}'); ALTER TABLE ${name} DROP gone; ALTER TABLE ${name} MODIFY n BIGINT;
      ALTER TABLE ${name} ADD is_new BOOLEAN`);
    await table.write(range(3000).map((id) => ({ ...rowOf(4000 + id), is_new: id % 2 === 0 })));
    for (const id of range(5)) await table.write({ ...rowOf(id), shop: 'é' });
    const query = `SELECT shop, COUNT(*), SUM(n * 2), COUNT(is_new), CAST(SUM(price * 4) AS BIGINT) FROM ${name}
      WHERE part <> 1 AND id >= 2 GROUP BY shop ORDER BY shop`;
    assert.ok((await cluster.sql(`EXPLAIN ${query}`)).flat().some((line) => /scan .*\[DuckDB\]/.test(line)));
    const groups = new Map();
    for (const { id, part, n, price, shop, is_new } of await collect(table.scan())) {
      if (part === 1 || id < 2) continue;
      const terms = [1, 2 * Number(n ?? 0), Number(is_new !== null), 4 * Number(price)];
      groups.set(
        shop,
        terms.map((term, index) => term + (groups.get(shop)?.[index] ?? 0)),
      );
    }
    const expected = [...groups].sort(([left], [right]) => (left < right ? -1 : 1)).map((group) => group.flat());
    const result = async () => (await cluster.sql(query)).map(([shop, ...totals]) => [shop, ...totals.map(Number)]);
    assert.deepEqual(await result(), expected);
    await cluster.sql(`ALTER TABLE ${name} SET ('bucket.num' = '3')`);
    assert.deepEqual(await result(), expected);
  });
}

import assert from 'node:assert/strict';
import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { startTestCluster } from '../support/cluster.js';
import { range } from '../support/load.js';
import { waitFor } from '../support/wait-for.js';
import { sorted, sqlOf, tiered } from './support.js';

const cluster = await startTestCluster();
after(async () => {
  await cluster.stop();
  // Two tests take the lake, or a file of it, away.
  assert.deepEqual(
    cluster.log.filter(({ message, error }) => message.includes('tiering') && !error?.message.includes('--lake')),
    [],
  );
});
const { sql, expect, write } = sqlOf(cluster);
const plan = async (text) => (await sql(`EXPLAIN ${text}`)).join('\n');

test('a table reaches the lake by itself, and status tells its size', async () => {
  await sql(`CREATE TABLE tides (id INT PRIMARY KEY, cm INT) WITH ('bucket.num' = '4', 'table.datalake.enabled' = 'true',
    'table.datalake.freshness' = '200ms', 'snapshot.num-retained.max' = '1', 'tag.automatic-creation' = 'process-time')`);
  for (const cm of [1, 2]) {
    await write('tides', [{ id: 1, cm }]);
    await waitFor('the lake to follow', () => expect('SELECT * FROM `tides$lake`', [[1, cm]]).then(() => true));
  }
  await waitFor('expiry', async () => (await sql('SELECT * FROM `tides$snapshots`')).length === 1);
  await expect("SELECT tag_name LIKE '____-__-__' FROM `tides$tags`", [[true]]);
  await expect('SELECT skew FROM `tides$buckets`', [[4]]);
  const lake = await waitFor('a size', async () => {
    const { lake } = (await cluster.client.status()).tables.find(({ name }) => name === 'tides');
    return lake?.bytes > 0 && lake;
  });
  assert.deepEqual([lake.files, lake.advisedBuckets], [1, 1]);
  await sql('DROP TABLE tides');
  assert.equal(existsSync(join(cluster.options.lake, 'default.db/tides/schema/schema-0')), false);
});

test('the tail deletes keys of the lake, and adds keys above its last', async () => {
  await sql(`CREATE TABLE pegs (id INT PRIMARY KEY) WITH ('bucket.num' = '1', ${tiered})`);
  await write(
    'pegs',
    range(10).map((id) => ({ id })),
  );
  await sql("CALL sys.tier('pegs'); DELETE FROM pegs WHERE id IN (2, 5, 8); INSERT INTO pegs VALUES (19)");
  await expect('SELECT * FROM pegs', [[0], [1], [3], [4], [6], [7], [9], [19]]);
  await expect('SELECT COUNT(*) FROM `pegs$lake`', [[10]]);
});

test('a read ends when the tail holds only writes that changed nothing', async () => {
  await sql(`CREATE TABLE firsts (id INT PRIMARY KEY, n INT) WITH ('table.merge-engine' = 'first_row', ${tiered});
    INSERT INTO firsts VALUES (1, 1); CALL sys.tier('firsts'); INSERT INTO firsts VALUES (1, 2)`);
  await expect('SELECT * FROM firsts', [[1, 1]]);
  await expect("CALL sys.tier('firsts'); SELECT * FROM firsts", [[1, 1]]);
});

test('partitions of any value come once, and one that is dropped stays gone', async () => {
  await sql(`CREATE TABLE visits (n INT, day DATE, site STRING) PARTITIONED BY (day, site) WITH (${tiered});
    INSERT INTO visits VALUES (1, DATE '2024-02-29', 'a,b'), (2, DATE '2024-02-29', 'a'), (3, DATE '2024-03-01', 'x/y=%');
    CALL sys.tier('visits')`);
  await expect('SELECT n FROM visits', [[1], [2], [3]]);
  await sql(`ALTER TABLE visits DROP PARTITION (day = '2024-02-29', site = 'a,b');
    INSERT INTO visits VALUES (4, DATE '2024-02-29', 'a,b')`);
  await expect('SELECT n FROM visits', [[2], [3], [4]]);
  await expect("CALL sys.tier('visits'); SELECT n FROM `visits$lake`", [[2], [3], [4]]);
  await expect('SELECT record_count FROM `visits$partitions`', [[1], [1], [1]]);
});

test('filters skip partitions, buckets and files', async () => {
  await sql(`CREATE TABLE scans (id INT, n INT, zone STRING) PARTITIONED BY (zone)
    WITH ('bucket.num' = '2', 'bucket.key' = 'id', 'table.datalake.auto-compaction' = 'false', ${tiered})`);
  for (const base of [0, 100]) {
    await write(
      'scans',
      range(16).map((id) => ({ id: id >> 1, n: base + id, zone: id % 2 ? 'north' : 'south' })),
    );
    await sql("CALL sys.tier('scans')");
  }
  const files = (await sql('SELECT file_path FROM `scans$files`')).flat();
  assert.equal(files.length, 8);
  const query = "SELECT n FROM scans WHERE id = 3 AND UPPER(zone) = 'NORTH' AND n > 50";
  assert.match(await plan(query), /lake and log, buckets 1 of 2, partitions 1 of 2.*\[DuckDB\]/);
  // With any one file out of the way, the query fails only if it needs that file.
  const needed = [];
  for (const path of files) {
    renameSync(path, `${path}.away`);
    await expect(query, [[107]]).catch(({ code }) => needed.push(code));
    renameSync(`${path}.away`, path);
  }
  assert.deepEqual(needed, ['DATA_DAMAGED']);
  await sql(
    "CALL sys.compact(`table` => 'scans', partitions => 'zone=north', order_strategy => 'zorder', order_by => 'id,n')",
  );
  await expect('SELECT `partition`, file_count FROM `scans$partitions`', [
    ['zone=north', 2],
    ['zone=south', 4],
  ]);
  await expect('SELECT COUNT(*), SUM(n) FROM scans', [[32, 1840]]);
});

for (const [kind, key] of [
  ['key', 'PRIMARY KEY'],
  ['log', ''],
]) {
  test(`a ${kind} table that is tiered late follows new columns and a new bucket count`, async () => {
    const name = `grown_${kind}`;
    await sql(`CREATE TABLE ${name} (id INT ${key}, n INT) WITH ('bucket.num' = '2')`);
    await write(
      name,
      range(20).map((id) => ({ id, n: id })),
    );
    await sql(`ALTER TABLE ${name} SET (${tiered}); CALL sys.tier('${name}'); INSERT INTO ${name} VALUES (20, 20);
      ALTER TABLE ${name} ADD note STRING; ALTER TABLE ${name} MODIFY n BIGINT; ALTER TABLE ${name} RENAME n TO m;
      ALTER TABLE ${name} SET ('bucket.num' = '3'); INSERT INTO ${name} VALUES (5, 5000000000, 'new')`);
    const rows = [...range(21).flatMap((id) => (key && id === 5 ? [] : [[id, id, null]])), [5, 5000000000, 'new']];
    await expect(`SELECT * FROM ${name}`, rows);
    await expect(`CALL sys.tier('${name}'); SELECT * FROM \`${name}$lake\``, rows);
  });
}

test('aggregates and VARIANT paths run in DuckDB, and give what the buckets give', async () => {
  const columns = 'id INT PRIMARY KEY, a INT, b STRING, x DOUBLE, y DOUBLE, doc VARIANT, tags ARRAY<INT>';
  await sql(`CREATE TABLE hot (${columns}); CREATE TABLE cold (${columns}) WITH (${tiered})`);
  const rowOf = (id) => ({
    id,
    a: id % 3,
    b: id % 7 ? `b${id % 2}` : null,
    x: (id - 150) / 7,
    y: id === 9 ? 1e300 : id / 3,
    tags: [id],
    doc: { kind: id % 50 ? 'sale' : 'note', cart: { total: id % 50 ? id : 'none' } },
  });
  for (const table of ['hot', 'cold']) await write(table, range(300).map(rowOf));
  await sql("CALL sys.tier('cold')");
  for (const table of ['hot', 'cold'])
    await write(
      table,
      range(40, 280).map((id) => ({ ...rowOf(id), x: 0.1 })),
    );
  const cube = 'SELECT a, b, COUNT(*), SUM(id), MIN(x), SUM(x), AVG(x) FROM cold GROUP BY CUBE (a, b)';
  const path = "SELECT SUM(TRY_VARIANT_GET(doc, '$.cart.total', 'bigint')) FROM cold";
  for (const query of [cube, path]) assert.match(await plan(query), /aggregate .*\[DuckDB\]/);
  assert.match(await plan(path), /columns \(\), paths \(doc\.cart\.total\)/);
  for (const query of [
    cube,
    path,
    'SELECT a, SUM(y), COUNT(DISTINCT b) FROM cold GROUP BY ROLLUP (a)',
    "SELECT SUM(VARIANT_GET(doc, '$.cart.total', 'bigint')) FROM cold WHERE CAST(doc['kind'] AS STRING) = 'sale'",
    "SELECT doc, tags FROM cold WHERE id BETWEEN 270 AND 290 AND b LIKE '%1'",
  ]) {
    assert.deepEqual(sorted(await sql(query)), sorted(await sql(query.replace('cold', 'hot'))), query);
  }
  await assert.rejects(sql("SELECT SUM(VARIANT_GET(doc, '$.cart.total', 'bigint')) FROM cold"), /none/);
});

test('an aggregate of large files leaves out their masked rows, with a tail and without', async () => {
  await sql(
    `CREATE TABLE bulk (id INT PRIMARY KEY, n INT) WITH ('bucket.num' = '1', 'table.datalake.auto-compaction' = 'false', ${tiered})`,
  );
  const table = cluster.client.table('bulk');
  await table.write(range(33_000).map((id) => ({ id, n: 1 })));
  await sql("CALL sys.tier('bulk')");
  // The masked file must hold no more than one thread's share of the rows.
  await table.write(range(35_000, 32_000).map((id) => ({ id, n: 2 })));
  await expect('SELECT COUNT(*), SUM(n) FROM bulk', [[67_000, 102_000]]);
  await expect("CALL sys.tier('bulk'); SELECT n, COUNT(*) FROM bulk GROUP BY n", [
    [1, 32_000],
    [2, 35_000],
  ]);
});

test("another engine's table of the same name is left alone", async () => {
  const directory = join(cluster.options.lake, 'default.db/theirs/schema');
  mkdirSync(directory, { recursive: true });
  writeFileSync(join(directory, 'schema-0'), '{}');
  await assert.rejects(sql(`CREATE TABLE theirs (id INT) WITH (${tiered})`), { code: 'ALREADY_EXISTS' });
  await sql('CREATE TABLE theirs (id INT)');
  await assert.rejects(sql("CALL sys.create_tag('theirs', 'mine')"), /not this cluster's/);
  await sql('DROP TABLE theirs');
  assert.ok(existsSync(join(directory, 'schema-0')));
});

test('readers see only whole results while a table is overwritten, from its first overwrite on', async () => {
  await sql(`CREATE TABLE boards (id INT PRIMARY KEY, round INT) WITH ('bucket.num' = '4')`);
  await write(
    'boards',
    range(400).map((id) => ({ id, round: 0 })),
  );
  let isOver = false;
  const seen = new Set();
  const watch = async (where) => {
    for (let isLast = false; !isLast; ) {
      isLast = isOver;
      seen.add(String(await sql(`SELECT MIN(round), MAX(round), COUNT(*) FROM boards ${where}`)));
    }
  };
  const watching = Promise.all([watch(''), watch(`WHERE id IN (${range(500)})`)]);
  await sql('INSERT OVERWRITE boards SELECT id + 1, round + 1 FROM boards; '.repeat(2)).finally(() => {
    isOver = true;
  });
  await watching;
  seen.delete('1,1,400');
  assert.deepEqual([...seen].sort(), ['0,0,400', '2,2,400']);
});

test('without a lake the option is only stored, and tiering starts once the nodes have one', async () => {
  await cluster.removeNode();
  await cluster.addNode({ lake: undefined });
  const { notices } = await cluster.client.sql(`CREATE TABLE early (id INT) WITH (${tiered})`);
  assert.match(notices.join(), /--lake/);
  await expect('INSERT INTO early VALUES (1); SELECT * FROM early', [[1]]);
  await assert.rejects(sql('INSERT OVERWRITE early VALUES (2)'), { code: 'UNSUPPORTED', message: /--lake/ });
  await cluster.restartNode();
  await expect("CALL sys.tier('early'); SELECT * FROM `early$lake`", [[1]]);
});

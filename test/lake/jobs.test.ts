import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { startTestCluster, TestClock } from '../support/cluster.js';
import { range } from '../support/load.js';
import { waitFor } from '../support/wait-for.js';
import { sqlOf, tiered } from './support.js';

const dayMs = 86_400_000;
const clock = new TestClock(Date.parse('2025-06-10T12:00Z'));
const cluster = await startTestCluster({ clock });
after(() => cluster.stop());
const { sql, expect, write, lookUp } = sqlOf(cluster);
const job = (text) => cluster.sql(text);

test('a batch run corrects what a job has streamed, and readers see the right mix', async () => {
  await sql(`CREATE TABLE rides (dock STRING, day STRING, is_test BOOLEAN);
    CREATE TABLE daily (dock STRING, day STRING, rides BIGINT, PRIMARY KEY (dock, day) NOT ENFORCED) PARTITIONED BY (day);
    CALL sys.create_branch('daily', 'live');
    ALTER TABLE daily SET ('scan.fallback-branch' = 'live')`);
  await job('INSERT INTO `daily$branch_live` SELECT dock, day, COUNT(*) FROM rides GROUP BY dock, day');
  const ride = (dock, day, is_test = false) => cluster.publish('events.default.rides', { dock, day, is_test });
  ride('quay', 'mon');
  ride('quay', 'mon', true);
  ride('depot', 'mon', true);
  ride('quay', 'tue', true);
  await cluster.sync();
  await expect('SELECT * FROM daily', [
    ['quay', 'mon', 2],
    ['depot', 'mon', 1],
    ['quay', 'tue', 1],
  ]);

  await sql(
    "INSERT OVERWRITE daily SELECT dock, day, COUNT(*) FROM rides WHERE day = 'mon' AND NOT is_test GROUP BY dock, day",
  );
  ride('depot', 'mon', true);
  ride('quay', 'tue');
  await cluster.sync();
  await expect('SELECT * FROM daily', [
    ['quay', 'mon', 1],
    ['quay', 'tue', 2],
  ]);
  await expect('SELECT SUM(rides) FROM `daily$branch_live`', [[6]]);
  await assert.rejects(sql("CALL sys.delete_branch('daily', 'live')"), { code: 'IN_USE' });
  await assert.rejects(sql('INSERT OVERWRITE rides SELECT * FROM rides'), /reads it as append-only/);
});

test('lookups and jobs follow an overwrite and a rollback', async () => {
  await sql(
    `CREATE TABLE stock (id INT PRIMARY KEY, n INT) WITH ('bucket.num' = '2'); INSERT INTO stock VALUES (1, 1), (2, 2), (3, 3)`,
  );
  await job('CREATE MATERIALIZED VIEW total AS SELECT COUNT(*) AS items, SUM(n) AS n FROM stock');
  const agree = async (ns, total) => {
    await cluster.sync();
    assert.deepEqual(
      (
        await lookUp(
          'stock',
          range(4, 1).map((id) => ({ id })),
        )
      ).map((row) => row?.n),
      ns,
    );
    await expect('SELECT items, n FROM total', [total]);
  };
  await sql("CALL sys.create_tag('stock', 'counted'); INSERT OVERWRITE stock VALUES (1, 1), (2, 20), (4, 40)");
  await agree([1, 20, undefined, 40], [3, 61]);
  // A row that stays as it was is not logged again.
  await expect('SELECT COUNT(*) FROM `stock$changelog` WHERE id = 1', [[1]]);
  await sql("CALL sys.rollback_to('stock', 'counted')");
  await agree([1, 2, 3, undefined], [3, 6]);
});

test('auto-increment ids stay distinct across an overwrite', async () => {
  await sql(`CREATE TABLE names (name STRING PRIMARY KEY, id BIGINT) WITH ('auto-increment.fields' = 'id');
    INSERT INTO names (name) VALUES ('a'); INSERT OVERWRITE names (name) VALUES ('b'), ('c'), ('d');
    INSERT INTO names (name) VALUES ('e'), ('f')`);
  await expect('SELECT COUNT(*), COUNT(DISTINCT id) FROM names', [[5, 5]]);
});

test('the lake outlives the log and the hot partitions, for queries, backfills and lookup joins', async () => {
  await sql(`CREATE TABLE sales (item INT, day STRING) WITH ('bucket.num' = '2', 'table.log.ttl' = '1h', ${tiered});
    CREATE TABLE prices (item INT, day STRING, pence INT, PRIMARY KEY (item, day) NOT ENFORCED) PARTITIONED BY (day)
      WITH ('bucket.num' = '2', 'table.auto-partition.enabled' = 'true', 'table.auto-partition.time-unit' = 'day',
        'table.auto-partition.num-retention' = '1', 'table.auto-partition.time-zone' = 'UTC', ${tiered})`);
  await write(
    'sales',
    range(20_000).map((index) => ({ item: index % 4, day: '20250610' })),
  );
  await write(
    'prices',
    range(4).map((item) => ({ item, day: '20250610', pence: 1 })),
  );
  await sql("CALL sys.tier('sales'); CALL sys.tier('prices')");
  // Neither of these has been tiered when its time runs out.
  await sql("INSERT INTO sales VALUES (0, '20250610'); UPDATE prices SET pence = 2 WHERE item = 0");
  clock.time += 5 * dayMs;
  await sql("CALL sys.maintain('prices'); CALL sys.maintain('sales')");
  await sql("INSERT INTO sales VALUES (1, '20250615'); INSERT INTO prices VALUES (1, '20250615', 100)");
  await expect('SELECT COUNT(*) FROM `sales$changelog`', [[2]]);
  assert.deepEqual(await lookUp('prices', [{ item: 0, day: '20250610' }]), [null]);
  await expect('SELECT COUNT(*) FROM sales', [[20_002]]);
  await expect('SELECT pence FROM prices WHERE item = 0', [[2]]);

  const takings = `SELECT s.day, SUM(p.pence) AS pence FROM (SELECT *, PROCTIME() AS now FROM sales) s
    JOIN prices FOR SYSTEM_TIME AS OF s.now p ON p.item = s.item AND p.day = s.day GROUP BY s.day`;
  await job(`CREATE MATERIALIZED VIEW takings AS ${takings};
    CREATE MATERIALIZED VIEW listed AS SELECT item, SUM(pence) AS pence FROM prices GROUP BY item`);
  await cluster.sync();
  for (const query of [takings, 'SELECT day, pence FROM takings'])
    await expect(query, [
      ['20250610', 25_002],
      ['20250615', 100],
    ]);
  await expect('SELECT item, pence FROM listed', [
    [0, 2],
    [1, 101],
    [2, 1],
    [3, 1],
  ]);
  await sql('DROP MATERIALIZED VIEW listed');
  await expect('SELECT * FROM `prices$tags`', []);

  assert.match((await cluster.client.sql('DELETE FROM prices WHERE item = 3')).notices.join(), /archived partitions/);
  await assert.rejects(sql("INSERT INTO prices VALUES (9, '20250610', 9)"), /only in the lake/);
  await sql("INSERT OVERWRITE prices VALUES (9, '20250610', 9), (8, '20240101', 8)");
  await expect('SELECT item FROM prices', [[1], [8], [9]]);
  await sql(
    "ALTER TABLE prices SET ('partition.expiration-time' = '30d', 'partition.timestamp-formatter' = 'yyyyMMdd')",
  );
  await expect("CALL sys.tier('prices'); SELECT item FROM `prices$lake`", [[1], [9]]);
});

test('a view with a FRESHNESS is refreshed in batch', async () => {
  const cube = (name, interval) => `CREATE MATERIALIZED VIEW ${name} FRESHNESS = INTERVAL ${interval}
    AS SELECT colour, COUNT(*) AS n FROM kites GROUP BY CUBE (colour)`;
  await sql(
    `CREATE TABLE kites (colour STRING); INSERT INTO kites VALUES ('red'); ${cube('slow', "'1' DAY")}; ${cube('quick', "'1' SECOND")}`,
  );
  await sql("INSERT INTO kites VALUES ('blue')");
  const fresh = [
    ['red', 1],
    ['blue', 1],
    [null, 2],
  ];
  await waitFor('a refresh', () => expect('SELECT * FROM quick', fresh).then(() => true));
  await sql('DROP MATERIALIZED VIEW quick');
  await expect('SELECT * FROM slow', [
    ['red', 1],
    [null, 1],
  ]);
  await expect("CALL sys.refresh('slow'); SELECT * FROM slow", fresh);
  assert.match((await sql('SHOW CREATE MATERIALIZED VIEW slow'))[0][0], /FRESHNESS/);
  await assert.rejects(sql('DROP TABLE slow'), /DROP MATERIALIZED VIEW/);
  await assert.rejects(
    sql("CREATE MATERIALIZED VIEW bad FRESHNESS = INTERVAL '1' DAY AS SELECT CAST(colour AS INT) AS n FROM kites"),
  );
  await expect("SHOW TABLES LIKE 'bad'", []);
});

test('a tag that was made for a job which never started goes after a day', async (t) => {
  await sql(`CREATE TABLE soundings (fathoms INT) WITH (${tiered}); INSERT INTO soundings VALUES (7);
    CALL sys.create_tag('soundings', '__job_0123456789abcdef_0'); CALL sys.create_tag('soundings', 'surveyed')`);
  const { time } = clock;
  t.after(() => Object.assign(clock, { time }));
  const tagsAfter = (ms) => {
    clock.time = Date.now() + ms;
    return cluster.sql("CALL sys.maintain('soundings'); SELECT tag_name FROM `soundings$tags` ORDER BY tag_name");
  };
  assert.deepEqual(await tagsAfter(dayMs / 2), [['__job_0123456789abcdef_0'], ['surveyed']]);
  assert.deepEqual(await tagsAfter(2 * dayMs), [['surveyed']]);
});

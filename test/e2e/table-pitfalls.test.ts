// Ways in which other table stores have lost, doubled or refused rows, where no test of one feature has the case.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { sqlOf, tiered } from '../lake/support.js';
import { startTestCluster, TestClock } from '../support/cluster.js';

const dayMs = 86_400_000;
const clock = new TestClock(Date.parse('2031-03-10T12:00:00Z'));
const cluster = await startTestCluster({ clock });
after(() => cluster.stop());
const { sql, expect } = sqlOf(cluster);

test("a job whose join key changes leaves another job's columns of the row alone", async () => {
  await cluster.sql(`CREATE TABLE boats (boat INT PRIMARY KEY, port INT);
    CREATE TABLE ports (port INT PRIMARY KEY, town STRING);
    CREATE TABLE crews (boat INT PRIMARY KEY, hands INT);
    CREATE TABLE fleet (boat INT PRIMARY KEY, town STRING, hands INT);
    INSERT INTO fleet (boat, town) SELECT boat, town FROM boats JOIN ports USING (port);
    INSERT INTO fleet (boat, hands) SELECT * FROM crews;
    INSERT INTO ports VALUES (1, 'Oban'), (2, 'Wick');
    INSERT INTO crews VALUES (7, 3)`);
  for (const [index, town] of ['Oban', 'Wick', null].entries()) {
    await sql(`INSERT INTO boats VALUES (7, ${index + 1}); CALL sys.sync()`);
    await expect('SELECT * FROM fleet', [[7, town, 3]]);
  }
});

test('writes to an expired partition are refused, and upset neither expiry nor compaction', async () => {
  await sql(`CREATE TABLE tolls (id INT, gate STRING, ds STRING, PRIMARY KEY (id, gate, ds) NOT ENFORCED)
    PARTITIONED BY (gate, ds) WITH ('partition.expiration-time' = '7d', 'partition.timestamp-pattern' = '$ds',
    'partition.timestamp-formatter' = 'yyyyMMdd', ${tiered})`);
  const table = cluster.client.table('tolls');
  // Cut at its comma, this gate would pass for a partition of 1970.
  const gate = 'a,19700101';
  await table.write([
    { id: 1, gate, ds: '20310304' },
    { id: 2, gate, ds: '20310310' },
  ]);
  await sql("CALL sys.tier('tolls')");
  clock.time += 3 * dayMs;
  const upkeep = sql("CALL sys.maintain('tolls'); CALL sys.tier('tolls'); CALL sys.compact('tolls')");
  for (const id of [3, 4, 5]) {
    await assert.rejects(table.write({ id, gate, ds: '19700101' }), { code: 'INVALID_PARTITION', message: /expired/ });
    await table.write({ id, gate, ds: '20310310' });
  }
  await upkeep;
  await expect("CALL sys.tier('tolls'); SELECT id FROM `tolls$lake`", [[2], [3], [4], [5]]);
  await expect('SHOW PARTITIONS tolls', [[`gate=${gate}/ds=20310310`]]);
});

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { sqlOf, tiered } from '../lake/support.js';
import { startTestCluster } from '../support/cluster.js';
import { range } from '../support/load.js';

test('a log table whose rollback is too large for its log keeps its tiering, until it is overwritten whole', async (t) => {
  const cluster = await startTestCluster();
  t.after(() => cluster.stop());
  const { sql, expect } = sqlOf(cluster);
  const rows = 28_000;
  const expectAll = () => expect('SELECT COUNT(*), COUNT(DISTINCT id) FROM scans', [[rows, rows]]);
  await sql(`CREATE TABLE scans (id INT, image BYTES) WITH (${tiered}, 'bucket.num' = '2')`);
  for (const batch of range(rows / 100))
    await cluster.client
      .table('scans')
      .write(range(100, batch * 100).map((id) => ({ id, image: randomBytes(10_000) })));
  await sql("CALL sys.create_tag('scans', 'full'); TRUNCATE TABLE scans; CALL sys.rollback_to('scans', 'full')");
  await expectAll();

  const turnOff = "ALTER TABLE scans SET ('table.datalake.enabled' = 'false')";
  await assert.rejects(sql(turnOff), { code: 'UNSUPPORTED', message: /cannot be turned off.*overwrite it whole/ });
  await expectAll();
  await sql(`INSERT OVERWRITE scans SELECT id, CAST(NULL AS BYTES) FROM scans; ${turnOff}`);
  await expectAll();
});

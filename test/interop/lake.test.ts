import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { openFileStore } from '@millrace/storage';
import { sorted, sqlOf, tiered } from '../lake/support.js';
import { startTestCluster } from '../support/cluster.js';
import { range } from '../support/load.js';
import { startTestS3 } from '../support/s3.js';
import { tools } from '../support/tools.js';
import { beside } from './paimon/cases.js';

/** A key table and a log table with updates, deletes, an added column, a new bucket count, a tag and a branch. */
async function live({ sql, write }) {
  await sql(`CREATE TABLE parcels (id INT, grams INT, depot STRING, PRIMARY KEY (id, depot) NOT ENFORCED) PARTITIONED BY (depot)
      WITH ('bucket.num' = '2', 'merge-engine' = 'aggregation', 'fields.grams.aggregate-function' = 'sum',
        'aggregation.remove-record-on-delete' = 'true', ${tiered});
    CREATE TABLE scans (id INT, place STRING) WITH (${tiered})`);
  const parcels = range(12).map((id) => ({ id, grams: 10, depot: id % 2 ? 'hull' : 'ayr' }));
  await write('parcels', parcels);
  await write(
    'scans',
    range(5).map((id) => ({ id, place: 'gate' })),
  );
  await sql("CALL sys.create_tag('parcels', 'weighed'); CALL sys.create_branch('parcels', 'trial', 'weighed')");
  await write('parcels', parcels.slice(6));
  await sql(`DELETE FROM parcels WHERE id IN (2, 7); ALTER TABLE parcels ADD note STRING;
    ALTER TABLE parcels SET ('bucket.num' = '3'); INSERT OVERWRITE parcels VALUES (20, 1, 'ayr', 'new');
    INSERT INTO \`parcels$branch_trial\` VALUES (0, 5, 'ayr');
    CALL sys.tier('parcels$branch_trial'); CALL sys.tier('scans')`);
}

test('pypaimon reads what a cluster has tiered', async (t) => {
  const cluster = await startTestCluster();
  t.after(() => cluster.stop());
  const { sql } = sqlOf(cluster);
  const [python] = await Promise.all([tools.pypaimon(), live(sqlOf(cluster))]);
  const reads = [
    ['SELECT * FROM parcels', 6, { table: 'default.parcels' }],
    ['SELECT * FROM parcels WHERE id = 9', 1, { table: 'default.parcels', equals: ['id', 9] }],
    [
      "SELECT id, grams, depot FROM parcels VERSION AS OF 'weighed'",
      12,
      { table: 'default.parcels', options: { 'scan.tag-name': 'weighed' } },
    ],
    ['SELECT * FROM `parcels$branch_trial`', 12, { table: 'default.parcels$branch_trial' }],
    ['SELECT * FROM scans', 5, { table: 'default.scans' }],
  ];
  const requests = JSON.stringify(reads.map(([, , request]) => ({ options: {}, ...request })));
  const { stdout } = await promisify(execFile)(python, [beside('read.py'), cluster.options.lake, requests]);
  for (const [index, { rows, error }] of JSON.parse(stdout).entries()) {
    const [query, count] = reads[index];
    const ours = (await sql(query)).map((row) => row.map((value) => (value === null ? null : String(value))));
    assert.deepEqual([error, ours.length], [undefined, count], query);
    assert.deepEqual(sorted(rows), sorted(ours), query);
  }
});

test('a cluster keeps its lake in S3', async (t) => {
  const s3 = await startTestS3();
  const { endpoint, region, accessKeyId, secretAccessKey } = s3.options;
  for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) delete process.env[name];
  Object.assign(process.env, {
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_ENDPOINT_URL_S3: endpoint,
    AWS_REGION: region,
    AWS_ACCESS_KEY_ID: accessKeyId,
    AWS_SECRET_ACCESS_KEY: secretAccessKey,
  });
  const cluster = await startTestCluster({ lake: 's3://lake/house' });
  t.after(() => cluster.stop().finally(s3.stop));
  const { sql, expect } = sqlOf(cluster);
  await sql(`CREATE TABLE locks (id INT PRIMARY KEY, boats INT) WITH ('bucket.num' = '1', ${tiered});
    INSERT INTO locks VALUES (1, 1), (2, 2); CALL sys.create_tag('locks', 'dawn');
    INSERT INTO locks VALUES (1, 10); CALL sys.tier('locks'); INSERT INTO locks VALUES (3, 3)`);
  await expect('SELECT * FROM locks', [
    [1, 10],
    [2, 2],
    [3, 3],
  ]);
  await expect("SELECT SUM(boats) FROM locks VERSION AS OF 'dawn'", [[3]]);
  await expect("SELECT DISTINCT file_path LIKE 's3://lake/house/default.db/locks/%' FROM `locks$files`", [[true]]);
  await sql('DROP TABLE locks');
  assert.deepEqual(await openFileStore('s3://lake/house', s3.options, {}).list(), []);
});

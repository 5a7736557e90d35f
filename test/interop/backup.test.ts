import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { test } from 'node:test';
import { sorted, tiered } from '../lake/support.js';
import { Neighbours } from '../support/backup.js';
import { runCli } from '../support/cli.js';
import { startTestCluster } from '../support/cluster.js';
import { tempDir } from '../support/index.js';
import { startTestS3 } from '../support/s3.js';

test('a lake goes from S3 to a directory and back to S3 by backup and restore', async (t) => {
  const s3 = await startTestS3();
  const { endpoint, region, accessKeyId, secretAccessKey } = s3.options;
  Object.assign(process.env, {
    AWS_ENDPOINT_URL_S3: endpoint,
    AWS_REGION: region,
    AWS_ACCESS_KEY_ID: accessKeyId,
    AWS_SECRET_ACCESS_KEY: secretAccessKey,
  });
  const cluster = await startTestCluster({ lake: 's3://lake/first' });
  const neighbours = new Neighbours(cluster);
  t.after(() =>
    neighbours
      .close()
      .then(() => cluster.stop())
      .then(s3.stop),
  );
  let from = await neighbours.at('millrace');
  await from.sql(`CREATE TABLE scans (id INT, place STRING, image BYTES) PARTITIONED BY (place) WITH (${tiered})`);
  // Together they make a file that S3 takes in several parts.
  for (let id = 0; id < 24; id++)
    await from.client.table('scans').write({ id, place: 'a b/c+', image: randomBytes(900_000) });
  await from.sql(`CALL sys.create_tag('scans', 'all'); CALL sys.create_branch('scans', 'trial', 'all');
    INSERT OVERWRITE scans VALUES (99, 'a b/c+', X'00')`);
  const answers = ({ sql }) =>
    Promise.all(
      ['scans', "scans VERSION AS OF 'all'", '`scans$branch_trial`'].map(async (table) =>
        sorted(await sql(`SELECT id, place, MD5(TO_BASE64(image)) FROM ${table}`)),
      ),
    );
  const wanted = await answers(from);
  assert.deepEqual(
    wanted.map(({ length }) => length),
    [1, 24, 24],
  );

  const file = join(tempDir(), 'backup');
  const millrace = async (prefix, ...args) => {
    const { code, stderr } = await runCli([...args, '--servers', cluster.nats.url, '--prefix', prefix]);
    assert.ok(code === 0 && !stderr.includes('notice'), stderr);
  };
  for (const [prefix, lake] of Object.entries({ second: tempDir(), third: 's3://lake/third' })) {
    await millrace(from.site.bus.subjects.prefix, 'backup', file);
    await millrace(prefix, 'restore', file, '--lake', lake);
    from = await neighbours.at(prefix);
    await from.addNode({ lake });
    assert.deepEqual(await answers(from), wanted);
  }
});

import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { runCli } from '../../../../test/support/cli.js';
import { collect, startTestCluster, TestClock } from '../../../../test/support/cluster.js';
import { tempDir } from '../../../../test/support/index.js';

const clock = new TestClock();
const cluster = await startTestCluster({ clock });
after(() => cluster.stop());
const cli = (...args) => runCli(args, { env: { MILLRACE_SERVERS: cluster.nats.url } });

test('the export of a tiered table has the rows that only the lake still keeps', async () => {
  await cluster.sql(`CREATE TABLE tides (cm INT, \`seen by\` STRING, metres AS cm / 100)
    WITH ('table.log.ttl' = '1h', 'table.datalake.enabled' = 'true');
    INSERT INTO tides VALUES (120, 'Al'); CALL sys.tier('tides')`);
  clock.time += 2 * 3_600_000;
  await cluster.sql("INSERT INTO tides VALUES (340, 'Bea'); CALL sys.maintain('tides')");
  assert.deepEqual(await collect(cluster.client.table('tides').scan({ columns: ['cm'] })), [{ cm: 340 }]);
  const { stdout } = await cli('export', 'tides', '--raw');
  assert.deepEqual(stdout.trimEnd().split('\n').sort(), ['120,Al', '340,Bea', 'cm,seen by']);
});

test('mended rejects keep their letters when they are imported with the same --encoding', async () => {
  await cluster.sql('CREATE TABLE cafes (id INT PRIMARY KEY, name STRING)');
  const [input, rejects] = ['cafes.csv', 'rejects.csv'].map((name) => join(tempDir(), name));
  writeFileSync(input, 'id,name\none,Crème\n', 'latin1');
  assert.equal((await cli('import', 'cafes', input, '--encoding', 'windows-1252', '--rejects', rejects)).code, 4);
  writeFileSync(rejects, readFileSync(rejects, 'utf8').replace('one', '1'));
  assert.equal((await cli('import', 'cafes', rejects, '--encoding', 'windows-1252')).code, 0);
  assert.deepEqual(await cluster.client.table('cafes').lookup({ id: 1 }), { id: 1, name: 'Crème' });
});

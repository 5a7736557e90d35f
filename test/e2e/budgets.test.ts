import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { after, test } from 'node:test';
import { collectMetrics } from '@millrace/telemetry';
import { startTestCluster } from '../support/cluster.js';
import { tempDir } from '../support/index.js';
import { watchLakeSteps } from '../support/lake-steps.js';

const MiB = 2 ** 20;
const commands = [];
await watchLakeSteps((_step, { pid }) =>
  commands.push(String(execFileSync('ps', ['-ww', '-o', 'args=', '-p', `${pid}`]))),
);
const cluster = await startTestCluster({
  memoryBytes: 1536 * MiB,
  diskBytes: 16 * MiB,
  lake: tempDir(),
});
after(() => cluster.stop());

test("a node's caches, spill files and lake processes follow from its limits", async () => {
  const { series } = (await collectMetrics()).find(({ name }) => name === 'millrace_cache_limit_bytes');
  assert.deepEqual(series.get(''), [80 * MiB]);

  await cluster.sql(`CREATE TABLE t (id INT PRIMARY KEY, s STRING) WITH ('table.datalake.enabled' = 'true')`);
  await cluster.client.table('t').write(Array.from({ length: 100 }, (_, id) => ({ id, s: 'x' })));
  await assert.rejects(cluster.sql('UPDATE t SET s = REPEAT(s, 100000)'), /more than 2097152 bytes of spill/);

  await cluster.sql("CALL sys.tier('default.t')");
  assert.match(commands[0], /--max-old-space-size=268 .*"processesMax":1,.*"spillBytes":4194304/);
});

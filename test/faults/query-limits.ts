import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { startTestCluster } from '../support/cluster.js';
import { tempDir, waitFor } from '../support/index.js';
import { isRunning } from '../support/process.js';

const MiB = 1024 * 1024;
const functionsDir = tempDir();
const pidFile = join(functionsDir, 'pid');
const bodies = {
  pid: 'return process.pid',
  spin: `writeFileSync(${JSON.stringify(pidFile)}, String(process.pid)); for (;;);`,
  quit: 'process.exit(3)',
  hoard: 'for (const kept = []; ; ) kept.push(Buffer.alloc(1 << 20, 1));',
};
for (const [name, body] of Object.entries(bodies)) {
  const head = "import { writeFileSync } from 'node:fs'; export const returns = 'INT';";
  writeFileSync(join(functionsDir, `${name}.mjs`), `${head} export default () => { ${body} };`);
}

const cluster = await startTestCluster({ functionsDir, queryMemoryBytes: 128 * MiB, queryConcurrency: 1 });
after(() => cluster.stop());
const sql = (text) => cluster.sql(text, { mode: 'batch' });
await sql(`${Object.keys(bodies)
  .map((name) => `CREATE FUNCTION ${name} AS '${name}';`)
  .join('')}
  CREATE TABLE thousand (n INT PRIMARY KEY); INSERT INTO thousand VALUES ${Array.from({ length: 1000 }, (_, n) => `(${n})`)}`);

const hasDuckDb = (pid) => readFileSync(`/proc/${pid}/maps`, 'utf8').includes('duckdb');
const queryPid = async () => (await sql('SELECT pid()'))[0][0];
const endless = 'SELECT pid(), a.n FROM thousand a, thousand b, thousand c, thousand d';

async function spinningPid() {
  const pid = await waitFor('the query to spin', () => Number(readFileSync(pidFile, 'utf8')) || undefined);
  rmSync(pidFile);
  return pid;
}

test('DuckDB is loaded only for a query that needs it, and never into the node', async () => {
  const pid = await queryPid();
  assert.notEqual(pid, process.pid);
  assert.deepEqual(await sql('SELECT n FROM thousand ORDER BY n DESC LIMIT 1'), [[999]]);
  assert.equal(hasDuckDb(pid), false);
  assert.deepEqual(await sql('SELECT n FROM thousand ORDER BY ABS(n) DESC LIMIT 1'), [[999]]);
  assert.deepEqual([await queryPid(), hasDuckDb(pid), hasDuckDb(process.pid)], [pid, true, false]);
});

test('a result streams, holds its turn while it is open, and ends when its reader leaves', async () => {
  const pages = cluster.client.session().pages(endless);
  const [[pid]] = (await pages.next()).value.rows;
  let isServed = false;
  const waiting = queryPid().finally(() => {
    isServed = true;
  });
  assert.ok((await pages.next()).value.rows.length > 0);
  assert.deepEqual(await sql('SELECT n + 1 FROM thousand WHERE n = 5'), [[6]]);
  assert.equal(isServed, false);
  await pages.return();
  assert.notEqual(await waiting, pid);
  await waitFor('the process to end', () => !isRunning(pid));
});

test('a query that takes too much memory, or whose process dies, fails alone', async () => {
  const heap = "SELECT CARDINALITY(ARRAY_AGG(SPLIT(REPEAT('ab,', 200 + a.n), ','))) FROM thousand a, thousand b";
  for (const text of [heap, 'SELECT hoard()'])
    await assert.rejects(sql(text), { code: 'LIMIT_EXCEEDED', message: /memory/ });
  await assert.rejects(sql('SELECT quit()'), { code: 'INTERNAL', message: /ended with code 3/ });
  assert.deepEqual(await sql('SELECT COUNT(DISTINCT n) FROM thousand'), [[1000n]]);
});

test('a sort of more than the memory limit spills, and leaves nothing behind', async () => {
  const wide =
    "SELECT LPAD(CAST(a.n * 1000 + b.n AS STRING), 200, '0') AS s FROM thousand a, thousand b WHERE a.n < 400";
  assert.deepEqual(await sql(`SELECT COUNT(*), MAX(CAST(s AS INT)) FROM (${wide} ORDER BY s DESC OFFSET 10)`), [
    [399_990n, 399_989],
  ]);
  const spill = join(cluster.nodes[0].dataDir, 'spill');
  const files = () => readdirSync(spill, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  await waitFor('the spill files to go', () => files().length === 0);
});

test('a write of more than one chunk, and more than is held in memory, never reads itself', async () => {
  await sql(`CREATE TABLE big (id INT PRIMARY KEY, pad STRING);
    INSERT INTO big SELECT a.n * 1000 + b.n, REPEAT('p', 1000) FROM thousand a, thousand b WHERE a.n < 6`);
  assert.deepEqual(await sql('INSERT INTO big SELECT id + 6000, pad FROM big'), [[6000n]]);
  assert.deepEqual(await sql("UPDATE big SET pad = pad || 'q' WHERE id % 2 = 0"), [[6000n]]);
  assert.deepEqual(await sql('SELECT COUNT(*), SUM(CHAR_LENGTH(pad)) FROM big'), [[12_000n, 12_006_000n]]);
});

test('the node serves on while a query spins, until its sender cancels it', async () => {
  const abort = new AbortController();
  const script = 'SELECT spin(); DROP TABLE thousand';
  const cancelled = assert.rejects(cluster.sql(script, { signal: abort.signal }), { code: 'CLOSED' });
  const pid = await spinningPid();
  assert.deepEqual(await cluster.request('lookup.default.thousand', { n: 5 }), { row: { n: 5 } });
  abort.abort();
  await cancelled;
  await waitFor('the process to end', () => !isRunning(pid));
  assert.deepEqual(await sql('SELECT COUNT(*) FROM thousand'), [[1000n]]);
  assert.deepEqual(await cluster.request('sql', { cancel: 'a'.repeat(16) }), { cancelled: false });
});

test('a session forgets its last temporary object', async () => {
  const session = cluster.client.session();
  await session.sql("CREATE TEMPORARY FUNCTION brief AS 'pid'");
  await session.sql('DROP TEMPORARY FUNCTION brief');
  await assert.rejects(session.sql('SELECT brief()'), { code: 'FUNCTION_NOT_FOUND' });
});

test('a node that stops takes its query processes with it', async () => {
  const pid = await queryPid();
  await cluster.removeNode();
  assert.equal(isRunning(pid), false);
});

test('a query process ends when its node is killed, even in mid-query', async () => {
  const script = `import { startNode } from '@millrace/node';
    await startNode(${JSON.stringify({ servers: cluster.nats.url, dataDir: tempDir(), functionsDir })});`;
  const node = spawn(process.execPath, ['--input-type=module', '--eval', script], {
    cwd: fileURLToPath(new URL('.', import.meta.url)),
    stdio: 'ignore',
  });
  after(() => node.kill('SIGKILL'));
  const abort = new AbortController();
  const lost = assert.rejects(cluster.sql('SELECT spin()', { signal: abort.signal }));
  const pid = await spinningPid();
  node.kill('SIGKILL');
  await waitFor('the orphan to end', () => !isRunning(pid));
  abort.abort();
  await lost;
});

test('a query ends at its time limit, and a write at its spill limit', async () => {
  await cluster.addNode({ queryTimeoutMs: 4000, querySpillBytes: MiB });
  await assert.rejects(sql('SELECT spin()'), { code: 'LIMIT_EXCEEDED', message: /time limit of 4000 ms/ });
  const pid = await spinningPid();
  await waitFor('the process to end', () => !isRunning(pid));
  await assert.rejects(sql('INSERT INTO big SELECT -1 - id, pad FROM big'), {
    code: 'LIMIT_EXCEEDED',
    message: /spill space/,
  });
  assert.deepEqual(await sql('SELECT COUNT(*) FROM big'), [[12_000n]]);
});

test('limits that make no sense are refused at the start', async () => {
  await assert.rejects(cluster.addNode({ queryMemoryBytes: 5 }), {
    code: 'INVALID_OPTION',
    message: /queryMemoryBytes/,
  });
});

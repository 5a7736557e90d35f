import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { hasTerminal, runCli, startCli } from '../support/cli.js';
import { startTestCluster } from '../support/cluster.js';
import { tempDir } from '../support/index.js';
import { freePort } from '../support/process.js';

const cluster = await startTestCluster();
after(() => cluster.stop());

const directory = tempDir();
const env = { MILLRACE_SERVERS: cluster.nats.url, MILLRACE_HISTORY: join(directory, 'history') };
const cli = (...args) => runCli(args, { env });
const jsonLines = ({ stdout }) =>
  stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));

await cluster.sql(`CREATE TABLE berths (port STRING, berth BIGINT, fee DECIMAL(38, 2), PRIMARY KEY (port, berth) NOT ENFORCED)
    WITH ('bucket.key' = 'port', 'bucket.num' = '1');
  INSERT INTO berths VALUES ('Oslo', 9223372036854775807, 12345678901234567890.10), ('Oslo', 2, NULL), ('Ys', 1, 0);
  CREATE TABLE numbers (n INT)`);
await cluster.client.table('numbers').write(Array.from({ length: 20_000 }, (_, n) => ({ n })));

test('sql prints every result, with exact numbers, in each format', async () => {
  const script = 'SELECT berth, fee FROM berths WHERE berth > 2; SELECT port FROM berths WHERE berth = 1';
  const [table, json, csv] = await Promise.all(
    ['table', 'json', 'csv'].map((format) => cli('sql', '--format', format, script)),
  );
  assert.match(table.stdout, /\| 9223372036854775807 \| 12345678901234567890.10 \|\n.*\n1 row\n[\s\S]*\| Ys {3}\|/);
  assert.equal(json.stdout, '{"berth":9223372036854775807,"fee":"12345678901234567890.10"}\n{"port":"Ys"}\n');
  assert.equal(csv.stdout, 'berth,fee\n9223372036854775807,12345678901234567890.10\nport\nYs\n');
});

test('a script stops at its first error, with a caret at the right place of a UTF-16 file', async () => {
  const path = join(directory, 'script.sql');
  const script =
    "\ufeffSET 'parallelism.default' = '2';\r\n-- SELECT\r\nUSE `default`; SELECT '杭州', fees\r\nFROM berths;\r\nDROP TABLE berths;";
  writeFileSync(path, script, 'utf16le');
  const { code, stdout, stderr } = await cli('sql', '-f', path);
  assert.deepEqual([code, stdout], [1, 'OK\nOK\n']);
  const [notice, error, ...excerpt] = stderr.trimEnd().split('\n');
  assert.match(notice, /^notice: .*no effect/);
  assert.match(error, /^error COLUMN_NOT_FOUND: .*\(line 3, column 29\)$/);
  assert.deepEqual(excerpt, ["  3 | USE `default`; SELECT '杭州', fees", `    | ${' '.repeat(30)}^`]);
});

test('sql reads standard input, and ends quietly when its reader leaves', async () => {
  const run = startCli(['sql'], { env });
  run.child.stdin.end("SELECT n, REPEAT('x', 100) FROM numbers");
  await run.sees(/xxx/);
  run.child.stdout.destroy();
  const { code, stderr } = await run.ended;
  assert.deepEqual([code, stderr], [0, '']);
});

test('lookup takes words, JSON and prefixes', async () => {
  const found = await cli('lookup', 'berths', 'port=Oslo', 'berth=9223372036854775807');
  assert.equal(found.stdout, '{"port":"Oslo","berth":9223372036854775807,"fee":"12345678901234567890.10"}\n');
  const many = await cli('lookup', 'berths', '[{"port":"Ys","berth":1},{"port":"Ys","berth":2}]');
  assert.deepEqual(jsonLines(many), [{ port: 'Ys', berth: 1, fee: '0.00' }, null]);
  const prefix = await cli('lookup', 'default.berths', 'port=Oslo', '--format', 'csv');
  assert.match(prefix.stdout, /^port,berth,fee\nOslo,2,\nOslo,9\d+,[\d.]+\n$/);
});

test('lookup loads no storage or query engine', async () => {
  const probe =
    'data:text/javascript,process.on("exit",()=>console.error(process.report.getReport().sharedObjects.join()))';
  const { code, stderr } = await runCli(['lookup', 'berths', 'port=Ys'], { env, nodeArgs: ['--import', probe] });
  assert.equal(code, 0);
  assert.match(stderr, /zstd/);
  assert.doesNotMatch(stderr, /lmdb|duckdb/);
});

test('tail resumes a consumer after its limit, follows live changes, and stops on a signal', async () => {
  const tail = ['tail', 'berths', '--from', 'earliest', '--consumer', 'audit', '--columns', 'port'];
  const first = jsonLines(await cli(...tail, '--limit', '2'));
  assert.deepEqual(
    first.map(({ op, row, offset }) => [op, row, offset]),
    [
      ['+I', { port: 'Oslo' }, 0],
      ['+I', { port: 'Oslo' }, 1],
    ],
  );
  const run = startCli([...tail, '--format', 'csv'], { env });
  await run.sees(/^op,port\n\+I,Ys\n/);
  await cluster.sql("INSERT INTO berths VALUES ('Riga', 0, 1)");
  await run.sees(/^\+I,Riga\n/);
  run.child.kill('SIGINT');
  assert.equal((await run.ended).code, 0);
});

test('status lists nodes and tables', async () => {
  assert.match((await cli('status')).stdout, /^1 node and 2 tables[\s\S]*node-1[\s\S]*default\.berths +\| key/);
  assert.equal(jsonLines(await cli('status', '--format', 'json'))[0].nodes[0].id, 'node-1');
});

test('failures have their exit codes, a code and a message, and no stack', async () => {
  const cases = [
    [['lokup'], 2, /did you mean 'lookup'/],
    [['lookup', 'berths'], 2, /KEY is missing/],
    [['lookup', 'nowhere', 'a=1'], 1, /^error TABLE_NOT_FOUND: /],
    [['sql', '-f', join(directory, 'absent.sql')], 1, /cannot read .*absent.sql: no such file/],
    [['status', '--servers', `nats://127.0.0.1:${await freePort()}`], 3, /^error UNAVAILABLE: .*millrace dev/],
  ];
  for (const [args, expected, message] of cases) {
    const { code, stdout, stderr } = await cli(...args);
    assert.deepEqual([code, stdout], [expected, ''], stderr);
    assert.match(stderr, message);
    assert.doesNotMatch(stderr, /\n\s+at /);
  }
});

test('the shell takes several lines, completes, recalls, and cancels', { skip: !hasTerminal }, async () => {
  const shell = startCli(['sql'], { env, terminal: true });
  const type = async (keys, pattern) => {
    shell.child.stdin.write(keys);
    await shell.sees(pattern);
  };
  await shell.sees(/millrace> /);
  for (const [start, completion] of [
    ['sel', /ect/],
    [' * FROM bert', /hs/],
    ['\rWHERE por', /t/],
  ]) {
    await type(start, new RegExp(start.slice(-2)));
    await type('\t', completion);
  }
  await type(" = 'Ys'; -- done\r", /\| Ys .*1 row.*millrace> /s);
  await type('\x1b[A\r', /select \* FROM berths WHERE port = 'Ys';.*1 row.*millrace> /s);
  await type('SELECT broken\r', /-> /);
  await type('\x03', /millrace> /);
  await type('SELECT nothing;\r', /error COLUMN_NOT_FOUND.*\^.*millrace> /s);
  await type(
    'SELECT 1 AS soon; SELECT COUNT(*) FROM numbers a, numbers b, numbers c WHERE a.n + b.n <> c.n;\r',
    /1 row/,
  );
  await type('\x03', /Cancelled.*millrace> /s);
  await type('SELECT 6 * 7;\r', /42.*millrace> /s);
  shell.child.stdin.write('\x04');
  assert.equal((await shell.ended).code, 0);
  assert.ok(readFileSync(env.MILLRACE_HISTORY, 'utf8').endsWith('SELECT 6 * 7;\n'));
});

import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { connect } from '@millrace/client';
import { collect, startTestCluster, take } from '../support/cluster.js';
import { waitFor } from '../support/index.js';

const cluster = await startTestCluster({ nodes: 2 });
after(() => cluster.stop());

const sql = (text, options) => cluster.sql(text, options);
const names = async (text) => (await sql(text)).flat();

test('databases and tables are created, listed, described and dropped', async () => {
  await sql(`CREATE CATALOG lake WITH ('type' = 'fluss'); USE CATALOG lake; -- a comment
    CREATE DATABASE port; CREATE DATABASE IF NOT EXISTS port; USE port;
    CREATE TABLE \`tug-boats\` (\`the id\` INT COMMENT 'it''s the key', /* pull */ tonnes DECIMAL(5, 1),
      PRIMARY KEY (\`the id\`) NOT ENFORCED) COMMENT 'tugs' WITH ('bucket.num' = '2');
    CREATE TABLE IF NOT EXISTS lake.port.\`tug-boats\` (other INT)`);
  assert.deepEqual(await names('SHOW DATABASES'), ['default', 'port']);
  assert.deepEqual(
    [await names('SHOW TABLES FROM port'), await names("USE port; SHOW TABLES LIKE 'x%'")],
    [['tug-boats'], []],
  );
  assert.deepEqual(await sql('DESCRIBE `tug-boats`', { database: 'port' }), [
    ['the id', 'INT', false, 'PRI(the id)', null, null, "it's the key"],
    ['tonnes', 'DECIMAL(5, 1)', true, null, null, null, null],
  ]);
  const [created] = await names('SHOW CREATE TABLE port.`tug-boats`');
  await sql(`DROP TABLE port.\`tug-boats\`; DROP TABLE IF EXISTS port.\`tug-boats\`; ${created}`);
  assert.deepEqual(await names('SHOW CREATE TABLE port.`tug-boats`'), [created]);

  await assert.rejects(sql('CREATE DATABASE port'), { code: 'ALREADY_EXISTS' });
  await assert.rejects(sql(created), { code: 'ALREADY_EXISTS' });
  await assert.rejects(sql('DROP DATABASE port'), { code: 'DATABASE_NOT_EMPTY', message: /tug-boats/ });
  await sql('DROP DATABASE port CASCADE; DROP DATABASE IF EXISTS port');
  for (const text of ['USE port', 'CREATE TABLE port.t (a INT)', 'SHOW TABLES IN port']) {
    await assert.rejects(sql(text), { code: 'DATABASE_NOT_FOUND' });
  }
  await assert.rejects(sql('DROP DATABASE `default`'), { code: 'UNSUPPORTED' });
});

test('errors give their line and column, and a script with a syntax error runs no statement', async () => {
  await assert.rejects(sql('CREATE DATABASE never;\nCREATE TABLE t (a INT,, b INT)'), (error) => {
    assert.deepEqual([error.code, error.details.position], ['SQL_SYNTAX', { line: 2, column: 23 }]);
    return /line 2, column 23/.test(error.message);
  });
  assert.ok(!(await names('SHOW DATABASES')).includes('never'));
  await assert.rejects(sql('SHOW TABLES;\n  DROP TABLE ghost'), {
    code: 'TABLE_NOT_FOUND',
    message: /line 2, column 3.*ghost/,
  });
});

test('names that could not be subject tokens are refused', async () => {
  for (const name of ['a.b', 'a b', '*', '>', '../up', '__own', 'x'.repeat(201)]) {
    await assert.rejects(sql(`CREATE TABLE \`${name}\` (a INT)`), { code: 'INVALID_NAME' }, name);
    await assert.rejects(sql(`CREATE DATABASE \`${name}\``), { code: 'INVALID_NAME' }, name);
    assert.throws(() => cluster.client.table(`default.${name}`), { code: 'INVALID_NAME' });
  }
});

test('a session carries its database and settings from request to request', async () => {
  const session = cluster.client.session();
  await session.sql("CREATE DATABASE yard; USE yard; SET 'execution.runtime-mode' = 'batch'");
  assert.deepEqual((await session.sql('SHOW CURRENT DATABASE')).rows, [['yard']]);
  assert.deepEqual((await session.sql('SET')).rows, [['execution.runtime-mode', 'batch']]);
  assert.deepEqual(await sql('SHOW CURRENT DATABASE'), [['default']]);
  assert.equal((await cluster.request('sql', { sql: 'SHOW TABLES', mode: 'fast' })).error.code, 'INVALID_OPTION');
  assert.equal((await cluster.request('sql', { query: 'SHOW TABLES' })).error.code, 'BAD_REQUEST');
});

test("a call's mode and database hold for that call alone", async (t) => {
  await sql(`CREATE DATABASE quay; CREATE DATABASE mole;
    CREATE TABLE quay.bales (id INT PRIMARY KEY); CREATE TABLE quay.loaded (id INT PRIMARY KEY)`);
  const client = await connect({ servers: cluster.nats.url, database: 'quay' });
  t.after(() => client.close());
  const session = client.session();
  const rows = async (text, options) => (await session.sql(text, options)).rows.flat();
  const current = 'SHOW CURRENT DATABASE';
  const elsewhere = { database: 'mole', mode: 'batch' };
  assert.deepEqual(await rows(`SET 'pipeline.name' = 'loading'; ${current}`, elsewhere), ['mole']);
  assert.deepEqual(await rows(current), ['quay']);
  assert.deepEqual(await rows('SET', elsewhere), ['pipeline.name', 'loading', 'execution.runtime-mode', 'batch']);
  assert.deepEqual(await rows('INSERT INTO loaded SELECT id FROM bales'), ['loading']);
  await rows("STOP JOB 'loading'");

  // A statement outlasts the call, also where it sets what the call had.
  await rows("USE mole; RESET; SET 'execution.runtime-mode' = 'batch'", elsewhere);
  assert.deepEqual(await rows('SET', { mode: 'streaming' }), ['execution.runtime-mode', 'streaming']);
  assert.deepEqual([await rows(current), await rows('SET')], [['mole'], ['execution.runtime-mode', 'batch']]);
  assert.deepEqual(await rows('RESET; SET', elsewhere), []);
  assert.deepEqual(await rows(`USE \`default\`; ${current}`, elsewhere), ['default']);
});

test('a client that sends its database only until it has a session keeps it, and keeps no mode', async () => {
  const ask = (text, members) => cluster.request('sql', { sql: text, ...members });
  assert.equal((await ask('SHOW TABLES', { database: 'mole', mode: 'batch' })).session, undefined);
  const first = await ask("SET 'pipeline.name' = 'p'", { database: 'quay', mode: 'batch' });
  const { session } = await ask('SHOW TABLES', { session: first.session, database: 'mole', mode: 'batch' });
  assert.deepEqual((await ask('SHOW CURRENT DATABASE', { session })).rows, [['quay']]);
  assert.deepEqual((await ask('SET', { session })).rows, [['pipeline.name', 'p']]);
  assert.equal((await ask('USE `default`', { database: 'quay' })).session.database, 'default');
});

test('options without effect give a notice; a replication factor that NATS cannot keep gives an error', async () => {
  const { notices } = await cluster.client.sql("CREATE TABLE tuned (a INT) WITH ('write-only' = 'true')");
  assert.match(notices.join(), /write-only/);
  await assert.rejects(sql("CREATE TABLE thrice (a INT) WITH ('table.replication.factor' = '3')"), /3 replicas/);
});

test('INSERT with a column list writes just those columns, and one bad row stops all', async () => {
  await sql(`CREATE TABLE cranes (id INT PRIMARY KEY NOT ENFORCED, reach INT, maker VARCHAR(4));
    INSERT INTO cranes VALUES (1, 30, 'Kone'); INSERT INTO cranes (maker, id) VALUES ('Ace', 1), (NULL, 2)`);
  await assert.rejects(sql("INSERT INTO cranes VALUES (3, 1, 'ok'), (4, 1, 'too long')"), /maker/);
  await assert.rejects(sql('INSERT INTO cranes (reach) VALUES (1)'), { code: 'MISSING_KEY' });
  assert.deepEqual(await collect(cluster.client.table('cranes').scan()), [
    { id: 1, reach: 30, maker: 'Ace' },
    { id: 2, reach: null, maker: null },
  ]);
});

test('a dropped table frees its storage, and one of the same name starts empty for clients that knew the old', async () => {
  const storage = async () => {
    const streams = await collect((await cluster.connection.jetstreamManager()).streams.names());
    return [streams.length, cluster.nodes.flatMap(({ dataDir }) => readdirSync(join(dataDir, 'shards'))).length];
  };
  const before = await storage();
  const table = cluster.client.table('phoenix');
  await sql('CREATE TABLE phoenix (id INT PRIMARY KEY NOT ENFORCED, a INT)');
  await table.write({ id: 1, a: 1 });
  await sql("CALL sys.maintain('phoenix')");
  assert.deepEqual(await storage(), [before[0] + 1, before[1] + 1]);
  await sql('DROP TABLE phoenix');
  await waitFor('the storage to go', async () => String(await storage()) === String(before));

  await sql('CREATE TABLE phoenix (id INT PRIMARY KEY NOT ENFORCED, a INT, b STRING)');
  await table.write({ id: 2, a: 2 });
  assert.deepEqual(await table.lookupMany([{ id: 1 }, { id: 2 }]), [null, { id: 2, a: 2, b: null }]);
  await sql('DROP TABLE phoenix');
  await assert.rejects(table.lookup({ id: 2 }), { code: 'TABLE_NOT_FOUND' });
});

test('columns are added, renamed, widened and dropped while a writer and readers run', async () => {
  await sql(`CREATE TABLE tanks (id INT PRIMARY KEY NOT ENFORCED, fills INT, litres INT, note STRING, spare INT)
    WITH ('bucket.num' = '4', 'table.merge-engine' = 'aggregation', 'fields.fills.agg' = 'sum')`);
  const table = cluster.client.table('tanks');
  await table.write({ id: 100, litres: 7, note: 'old', spare: 1 });
  const narrow = table.changes({ from: 'earliest', columns: ['id', 'fills'] });
  let [rounds, isAltering] = [0, true];
  const work = (async () => {
    for (; isAltering; rounds++) {
      await table.write([0, 1, 2, 3, 4, 5].map((id) => ({ id, fills: 1 })));
      assert.equal(Number((await table.lookup({ id: rounds % 6 })).fills), rounds + 1);
    }
  })();
  const followed = (async () => {
    const latest = new Map();
    for await (const { row } of narrow) {
      if (row.id === 99) return latest;
      latest.set(row.id, Number(row.fills));
    }
  })();
  for (const change of [
    'ADD colour STRING',
    'RENAME note TO remark',
    'MODIFY fills BIGINT',
    'MODIFY litres DECIMAL(12, 1)',
    'DROP spare',
    'ADD spare STRING',
    "SET ('table.log.ttl' = '2d')",
    "RESET ('table.log.ttl')",
  ]) {
    const seen = rounds;
    await sql(`ALTER TABLE tanks ${change}`);
    await waitFor('more writes', () => rounds > seen + 1);
  }
  isAltering = false;
  await work;
  await table.write([{ id: 100, colour: 'red' }, { id: 99 }]);
  assert.ok([...(await followed).values()].includes(rounds));
  await assert.rejects(table.write({ id: 1, note: 'x' }), { code: 'COLUMN_NOT_FOUND' });

  const expected = { id: 100, fills: null, litres: '7.0', remark: 'old', colour: 'red', spare: null };
  for (const wipe of [false, true]) {
    assert.deepEqual(await table.lookupMany([{ id: 100 }]), [expected]);
    await cluster.restartNode({ wipe });
  }
  assert.deepEqual(
    [await table.lookup({ id: 100 }), (await table.lookup({ id: 0 })).fills],
    [expected, BigInt(rounds)],
  );
  for await (const { row } of table.changes({ from: 'earliest' })) {
    if (row.id !== 100) continue;
    assert.deepEqual(row, { ...expected, colour: null });
    break;
  }
});

test('a partial write works with NOT NULL columns that are present or already stored', async () => {
  await sql('CREATE TABLE crews (id INT PRIMARY KEY NOT ENFORCED, captain STRING NOT NULL, size INT)');
  const table = cluster.client.table('crews');
  await assert.rejects(table.write({ id: 1, size: 4 }), { code: 'NULL_VALUE', message: /captain/ });
  await table.write({ id: 1, captain: 'first' });
  await table.write({ id: 1, size: 4 });
  assert.deepEqual((await take(table.changes(), 1))[0].row, { id: 1, captain: 'first', size: 4 });
});

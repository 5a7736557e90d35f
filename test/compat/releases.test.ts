// Today's code against what each release stored and offered. `npm run pin-release` wrote the files of `releases`.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { Client } from '@millrace/client';
import { parseJson } from '@millrace/model';
import { runCli } from '../support/cli.js';
import { collect, startTestCluster, type TestCluster, take } from '../support/cluster.js';
import { tempDir, waitFor } from '../support/index.js';
import { connectRaw } from '../support/raw.js';
import { answersOf, consumed, linesOf } from './answers.js';
import { surfaceOf } from './surface.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

function unpack(release) {
  const directory = tempDir();
  execFileSync('tar', ['-xzf', here(`releases/${release}/files.tar.gz`), '-C', directory]);
  symlinkSync(here('../../node_modules'), join(directory, 'node_modules'));
  return (path) => join(directory, path);
}

async function releasedClient(at, cluster, database) {
  const { connect } = await import(pathToFileURL(at('sdk.mjs')).href);
  return connect({ servers: cluster.nats.url, database });
}

async function checkCarriesOn(client, expected) {
  const questions = Object.keys(expected.before);
  assert.deepEqual(await answersOf(client, questions), expected.before);
  for (const statement of expected.sequel) await client.sql(statement);
  assert.deepEqual(await answersOf(client, questions), expected.after);
  assert.deepEqual(await consumed(client, 2), expected.changes);
  for (const [sink, query] of Object.entries(expected.queries)) {
    const [actual, batch] = await Promise.all([`SELECT * FROM ${sink}`, query].map((text) => client.sql(text)));
    assert.deepEqual(linesOf(actual).slice(1), linesOf(batch).slice(1), sink);
  }
  const badges = await client.table('badges').resolveMany([{ hand: 'ana' }, { hand: 'bo' }, { hand: 'cy' }]);
  assert.equal(new Set(badges.map(({ badge }) => badge)).size, 3);
  assert.deepEqual(
    (await client.status()).nodes.flatMap(({ problems }) => problems),
    [],
  );
}

for (const release of readdirSync(here('releases'))) {
  const pinned = (file) => JSON.parse(readFileSync(here(`releases/${release}/${file}`), 'utf8'));
  const expected = pinned('expected.json');

  test(`no name that ${release} offered has gone`, async () => {
    const today = await surfaceOf(here('../..'));
    const gone = Object.entries(pinned('surface.json')).flatMap(([kind, names]) =>
      names.filter((name) => !today[kind].includes(name)).map((name) => `${kind}: ${name}`),
    );
    assert.deepEqual(gone, []);
  });

  describe(`the data directory that ${release} left when it was killed`, () => {
    const at = unpack(release);
    let cluster: TestCluster;
    let client: Client;
    before(async () => {
      const places = { lake: at('data/lake'), functionsDir: at('functions') };
      cluster = await startTestCluster({ nodes: 0, nats: { dataDir: at('data/nats') }, ...places });
      renameSync(at('data/lake'), at('unmounted'));
      await cluster.addNode({ id: 'dev', dataDir: at('data/node'), httpPort: 0 });
      client = await releasedClient(at, cluster, expected.database);
    });
    after(async () => {
      await client?.close();
      await cluster?.stop();
    });

    test('is refused while its lake is away, and its tiered tables are then recorded', async (t) => {
      for (const table of ['auctions', '`auctions$branch_trial`', 'weighings'])
        await assert.rejects(client.sql(`SELECT * FROM ${table}`), { code: 'DATA_DAMAGED', message: /--lake/ });
      renameSync(at('unmounted'), at('data/lake'));
      await client.sql("CALL sys.delete_tag('weighings', 'none')");
      const { link, close } = await connectRaw(cluster.nats.url);
      t.after(close);
      await waitFor(
        'a record',
        async () => (await link.directory.load({ database: expected.database, name: 'weighings' })).lakeRecord,
      );
    });

    test('opens whole, and its jobs carry on', () => checkCarriesOn(client, expected));

    test('takes its own statements for jobs again, and starts no second job', async () => {
      const jobs = async () => (await client.sql('SHOW JOBS')).rows.map((row) => [row[0], row[10]]);
      const running = await jobs();
      for (const statement of expected.jobs) await client.sql(statement.replace('CREATE TABLE', '$& IF NOT EXISTS'));
      assert.deepEqual(await jobs(), running);
    });

    test("gives a view its query's column names when it is replaced by the same query", async () => {
      const statement = expected.jobs.find((text) => text.includes('VIEW turned'));
      await client.sql(statement.replace('CREATE', 'CREATE OR REPLACE'));
      const [view, batch] = await Promise.all(
        ['SELECT * FROM turned', statement.slice(statement.indexOf('SELECT'))].map((text) => client.sql(text)),
      );
      assert.deepEqual(linesOf(view), linesOf(batch));
    });

    test('serves every call of the released SDK', async () => {
      await client.sql(`CREATE TABLE slips (yard INT, slip INT, day STRING, hull STRING, PRIMARY KEY (yard, slip, day) NOT ENFORCED)
        PARTITIONED BY (day) WITH ('bucket.key' = 'yard', 'bucket.num' = '2')`);
      const slips = client.table('slips');
      const rows = [1, 2, 3, 4].map((slip) => ({ yard: 1, slip, day: 'mon', hull: `hull ${slip}` }));
      await slips.write([rows[0], rows[3]]);
      await slips.load([{ rows: [rows[1]] }], { id: 'launch' });
      await slips.publish(rows[2]);
      await slips.delete(rows[3]);
      await client.sql('CALL sys.sync()');
      const kept = rows.slice(0, 3);
      assert.deepEqual(await slips.lookupMany(rows), [...kept, null]);
      assert.deepEqual(await slips.prefix({ yard: 1 }), kept);
      assert.deepEqual(await collect(slips.scan()), kept);
      assert.deepEqual(
        (await take(slips.changes({ from: 'earliest' }), 2)).map(({ row }) => row.slip),
        [1, 4],
      );
      assert.deepEqual((await slips.describe()).primaryKey, ['yard', 'slip', 'day']);
      const [page] = await take(client.session().pages('SELECT COUNT(*) FROM slips'), 1);
      assert.deepEqual(page.rows, [[3n]]);
    });

    test('answers on every released subject and route', async () => {
      const heard = {};
      for (const kind of ['changes', 'dead']) {
        const callback = (_, message) => Object.assign(heard, { [kind]: parseJson(message.string()) });
        cluster.connection.subscribe(`millrace.${kind}.default.oars`, { callback, max: 1 });
      }
      const sql = `CREATE TABLE oars (oar INT PRIMARY KEY, cm INT) WITH ('table.changes.publish' = 'true')`;
      assert.equal((await cluster.request('sql', { sql })).error, undefined);
      const ask = (kind, body) => cluster.request(`${kind}.default.oars`, body);
      assert.deepEqual(await ask('write', { oar: 1, cm: 210 }), { written: 1 });
      assert.deepEqual(await ask('lookup', { oar: 1 }), { row: { oar: 1, cm: 210 } });
      assert.deepEqual(await ask('resolve', { oar: 2 }), { row: { oar: 2, cm: null } });
      assert.deepEqual(await ask('prefix', { oar: 1 }), { rows: [{ oar: 1, cm: 210 }] });
      assert.deepEqual(await ask('delete', { oar: 1 }), { deleted: 1 });
      await ask('events', { oar: 'broken' });
      await waitFor('a change and a rejected row', () => heard.changes !== undefined && heard.dead !== undefined);
      assert.deepEqual([heard.changes[0].op, heard.dead.error.code], ['+I', 'TYPE_MISMATCH']);
      assert.equal((await cluster.request('status', {})).nodes[0].id, 'dev');
      for (const route of ['/', '/healthz', '/readyz', '/metrics', '/api/status'])
        assert.equal((await fetch(`http://127.0.0.1:${cluster.nodes[0].httpPort}${route}`)).status, 200, route);
    });
  });

  test(`the backup that ${release} wrote restores whole, and its jobs carry on`, async (t) => {
    const at = unpack(release);
    rmSync(at('data/nats'), { recursive: true });
    const cluster = await startTestCluster({ nodes: 0, lake: at('data/lake'), functionsDir: at('functions') });
    t.after(() => cluster.stop());
    const refused = await runCli(['restore', at('backup'), '--servers', cluster.nats.url, '--lake', at('empty')]);
    assert.match(refused.stderr, /does not match the backup .* no snapshot of the table/);
    const { code, stderr } = await runCli(['restore', at('backup'), '--servers', cluster.nats.url]);
    assert.equal(code, 0, stderr);
    await cluster.addNode();
    const client = await releasedClient(at, cluster, expected.database);
    t.after(() => client.close());
    await checkCarriesOn(client, expected);
  });
}

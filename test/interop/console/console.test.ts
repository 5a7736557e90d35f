/** MILLRACE_SCREENSHOTS=DIR keeps a picture of the page at which each test ends. */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { after, afterEach, before, test } from 'node:test';
import type { Browser, Page } from 'playwright-core';
import { startBrowser } from '../../support/browser.js';
import { startTestCluster, type TestCluster } from '../../support/cluster.js';
import { waitFor } from '../../support/wait-for.js';

const markup = '<img src=x onerror="window.ran=1"><b>&amp;';
const column = '<script>window.ran=1</script>';
const panel = (title, chart, sql) => ({ title, description: `About ${title}`, chart, sql });
const dashboard = {
  title: 'Harbour',
  database: 'default',
  panels: [
    panel('Totals', 'number', 'SELECT MAX(id) AS Largest, SUM(worth) AS Worth FROM boats'),
    panel('Ports', 'bars', 'SELECT port, COUNT(*) AS Boats FROM boats GROUP BY port ORDER BY port'),
    panel('Trips', 'lines', 'SELECT trip, kilos AS Kilos FROM catches WHERE boat = 1 AND trip <= 3 ORDER BY trip'),
    panel('Broken', 'lines', 'SELECT * FROM nowhere'),
  ],
};

let cluster: TestCluster;
let browser: Browser;
let page: Page;
let origin: string;
/** Uncaught errors, breaches of the content security policy, and requests that leave the node. */
const faults = [];

before(async () => {
  cluster = await startTestCluster({ httpPort: 0, queryConcurrency: 1, dashboard });
  await cluster.addNode({ httpToken: 'sesame', dashboard: undefined });
  origin = `http://127.0.0.1:${cluster.nodes[0].httpPort}`;
  browser = await startBrowser();
  page = await (await browser.newContext({ viewport: { width: 1440, height: 900 } })).newPage();
  page.setDefaultTimeout(60_000);
  page.on('pageerror', (error) => faults.push(error.message));
  page.on(
    'console',
    (message) => /Content.Security.Policy|Trusted/i.test(message.text()) && faults.push(message.text()),
  );
  page.on('request', (request) => request.url().startsWith('http://127.0.0.1:') || faults.push(request.url()));
});

after(async () => {
  await browser?.close();
  await cluster?.stop();
});

afterEach(async ({ name }) => {
  const directory = process.env.MILLRACE_SCREENSHOTS;
  if (directory) await page.screenshot({ path: join(directory, `${name.replace(/\W+/g, '-').slice(0, 40)}.png`) });
  assert.deepEqual(faults.splice(0), []);
  assert.equal(await page.locator('main :is(script, [onerror])').count(), 0);
  assert.equal(await page.evaluate('window.ran'), undefined);
});

const open = (path) => page.goto(`${origin}/#/${path}`);
const sees = (text, within = page.locator('main')) => within.getByText(text).first().waitFor();
const region = (name) => page.getByRole('region', { name, exact: true });
const follow = (name) => page.getByRole('link', { name, exact: true }).click();
const rowsOf = (name) =>
  region(name)
    .locator('tbody tr')
    .evaluateAll((rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent)));
const showsRows = (name, expected, pick = (row) => row) =>
  waitFor(
    `the rows of ${name}`,
    async () => assert.deepEqual((await rowsOf(name)).map(pick), expected) ?? true,
    60_000,
  );
const queryJobs = async () => (await cluster.sql("SHOW JOBS LIKE 'query-%'")).length;

async function run(sql, mode = 'Default', view = 'Table') {
  await open('sql');
  await page.getByLabel('Mode').selectOption(mode);
  await page.getByLabel('Show as').selectOption(view);
  await page.getByLabel('Statements').fill(sql);
  await page.keyboard.press('Control+Enter');
}

test('an empty cluster says what to do next', async () => {
  const states = {
    cluster: 'No buckets yet',
    jobs: 'No jobs are running',
    lake: 'No table is tiered',
    nothing: 'no such page',
    tables: 'No tables yet',
  };
  for (const [path, text] of Object.entries(states)) {
    await open(path);
    await sees(text);
  }
  await page.getByRole('button', { name: 'Create one' }).click();
  await page.getByRole('button', { name: 'Run' }).click();
  await showsRows('Rows', [['OK']]);
  assert.deepEqual(await cluster.sql('SHOW TABLES'), [['users']]);
});

test('the dashboard draws each panel, and one that fails spoils no other', async () => {
  await cluster.sql(`
    CREATE TABLE boats (id BIGINT PRIMARY KEY, port STRING, worth DECIMAL(30, 2), \`${column}\` ARRAY<BIGINT>)
      WITH ('bucket.num' = '4', 'table.datalake.enabled' = 'true');
    CREATE TABLE catches (boat BIGINT, trip INT, kilos INT, PRIMARY KEY (boat, trip) NOT ENFORCED)
      WITH ('bucket.key' = 'boat', 'bucket.num' = '4');
    INSERT INTO boats VALUES (1, 'Wick', NULL, NULL),
      (9007199254740993, '${markup}', 12345678901234567890.10, ARRAY[9223372036854775807]);
    INSERT INTO catches VALUES (1, 1, 40), (1, 2, 25), (1, 3, 70);`);
  await open('');
  await sees('9,007,199,254,740,993', region('Totals'));
  await sees('12,345,678,901,234,567,890.10', region('Totals'));
  await sees(markup, region('Ports'));
  await sees('TABLE_NOT_FOUND', region('Broken'));
  await sees('Kilos 70', region('Trips'));
  await region('Trips').getByRole('slider').press('ArrowLeft');
  await sees('Kilos 25', region('Trips'));
  await cluster.sql('INSERT INTO catches VALUES (1, 2, 26)');
  await sees('Kilos 26', region('Trips'));
});

test('the cluster page shows nodes, owners and skew', async () => {
  await open('cluster');
  await showsRows('List of nodes', ['node-1', 'node-2'], ([id]) => id);
  await page.getByRole('combobox').selectOption('default.catches');
  await sees('Skew 4.00×');
  const rows = await rowsOf('List of buckets');
  assert.deepEqual(rows.map(([, owner]) => owner).sort(), ['node-1', 'node-1', 'node-2', 'node-2']);
  assert.deepEqual(rows.map((row) => row[3]).sort(), ['0', '0', '0', '5']);
});

test('problems are listed, and a lost node is reported until it is back', async () => {
  const problems = [{ time: 0, place: 'bucket 3', message: markup, isOngoing: true }];
  const status = await (await fetch(`${origin}/api/status`)).json();
  await page.route('**/api/status', (route) => route.abort());
  await sees('The node does not answer');
  await page.route('**/api/status', (route) =>
    route.fulfill({ json: { ...status, nodes: [{ ...status.nodes[0], id: 'n', problems }] } }),
  );
  await showsRows('List of problems', [['Ongoing', '1970-01-01 00:00:00', 'n', 'bucket 3', markup]]);
  assert.equal(await page.getByRole('alert').count(), 0);
  await page.unroute('**/api/status');
});

test('a table shows its schema and exact rows, with markup as text', async () => {
  await open('tables/default/boats');
  await showsRows('Columns', ['id', 'port', 'worth', column], ([name]) => name);
  await follow('Sample rows');
  await sees(column, region('Rows'));
  assert.deepEqual((await rowsOf('Rows')).sort(), [
    ['1', 'Wick', 'NULL', 'NULL'],
    ['9007199254740993', markup, '12345678901234567890.10', '[9223372036854775807]'],
  ]);
});

test('a key is looked up by keyboard alone', async () => {
  await page.getByRole('link', { name: 'Sample rows' }).focus();
  for (const key of ['Tab', 'Enter']) await page.keyboard.press(key);
  await sees('Give a key');
  for (const key of ['Tab', 'Tab', 'Tab']) await page.keyboard.press(key);
  const lookUp = async (key) => {
    await page.keyboard.press('Control+a');
    await page.keyboard.type(`${key}\n`);
  };
  await lookUp('one');
  await sees("'one'", page.getByRole('alert'));
  await lookUp('9007199254740992');
  await sees('No row has that key');
  await lookUp('9007199254740993');
  await showsRows(
    'Row',
    ['9007199254740993', markup, '12345678901234567890.10', '[9223372036854775807]'],
    (row) => row[1],
  );
});

test('the changelog follows writes, and keeps only the latest', async () => {
  await open('tables/default/users/changelog');
  await sees('Waiting for changes');
  await cluster.sql(
    `INSERT INTO users VALUES (1, 'Ada', 'Wick'); UPDATE users SET name = '${markup}'; DELETE FROM users`,
  );
  await showsRows('Changes', [`-D ${markup}`, `+U ${markup}`, '-U Ada', '+I Ada'], (row) => `${row[0]} ${row[4]}`);
  await cluster.client.table('users').write(Array.from({ length: 1200 }, (_, id) => ({ id, name: 'Lin' })));
  await showsRows('Changes', Array(200).fill('Lin'), (row) => row[4]);
  await page.getByRole('button', { name: 'Stop' }).click();
  await sees('Stopped');
});

test('rejected rows appear with their reasons', async () => {
  await follow('Rejected rows');
  await sees('No rejected rows');
  cluster.publish('events.default.users', { id: markup });
  await sees('onerror', region('Rows'));
  assert.equal((await rowsOf('Rows')).length, 1);
});

test('a job is a graph with rates and lag', async () => {
  await cluster.sql(`CREATE MATERIALIZED VIEW landed AS
    SELECT port, SUM(kilos) AS kilos FROM catches JOIN boats ON boat = id GROUP BY port; CALL sys.sync()`);
  await open('jobs');
  const graph = page.getByRole('figure');
  await sees('Sink', graph);
  assert.deepEqual((await graph.getByRole('link').locator('b').allTextContents()).sort(), [
    'default.boats',
    'default.catches',
    'default.landed',
  ]);
  assert.equal(await graph.locator('.stage').count(), (await cluster.sql("DESCRIBE JOB 'landed'")).length);
  await cluster.sql("PAUSE JOB 'landed'; INSERT INTO catches VALUES (1, 4, 5), (1, 5, 5), (1, 6, 5)");
  await sees('PAUSED', region('default.landed'));
  await sees('Lag3', graph);
  await sees(/State size[\d.]+ [KM]iB/, region('default.landed'));
  await cluster.sql("RESUME JOB 'landed'");
  let trip = 10;
  await waitFor('a rate', async () => {
    await cluster.client.table('catches').write({ boat: 1, trip: trip++, kilos: 0 });
    return /In[1-9][\d.]*\/s/.test(await graph.textContent());
  });
});

test('the lake shows snapshots, tags and branches', async () => {
  await cluster.sql("CALL sys.create_tag('boats', 'autumn'); CALL sys.create_branch('boats', 'trial', 'autumn')");
  await open('lake/default/boats/tags');
  await showsRows('Rows', ['autumn'], ([name]) => name);
  await follow('Branches');
  await showsRows('Rows', ['trial'], ([name]) => name);
  await follow('Files');
  await sees('file_size_in_bytes');
  await follow('Snapshots');
  await sees('commit_kind');
  assert.equal((await rowsOf('Rows'))[0][3], '2');
});

test('a large result is cut, and says so', async () => {
  await run('SELECT id FROM users');
  await sees('Only the first 1,000 rows');
  assert.equal((await rowsOf('Rows')).length, 1000);
});

test('an error in SQL is placed by line and column', async () => {
  await run('SELECT id,\n  prot\nFROM boats');
  await sees('at line 2, column 3', page.getByRole('alert'));
  assert.equal(await page.locator('mark').textContent(), 'prot');
  await waitFor(
    'the fault to be selected',
    async () =>
      (await page
        .getByLabel('Statements')
        .evaluate((area) => area.value.slice(area.selectionStart, area.selectionEnd))) === 'prot',
  );
});

test('a streaming query is a live chart, and Escape ends its job', async () => {
  await run('SELECT port, COUNT(*) AS boats FROM boats GROUP BY port', 'Streaming', 'Bar chart');
  await sees('Wick1');
  assert.equal(await queryJobs(), 1);
  await cluster.sql("INSERT INTO boats (id, port) VALUES (2, 'Wick')");
  await sees('Wick2');
  assert.equal(await region('Result').getByRole('listitem').count(), 2);
  await page.keyboard.press('Escape');
  await sees('Cancelled');
  await waitFor('the job to end', async () => (await queryJobs()) === 0);
});

test('Cancel stops a batch query in the node', async () => {
  const endless = 'SELECT MAX(a.id * b.id % (c.id + d.id + 1)) FROM users a, users b, users c, users d';
  await run(`CREATE DATABASE begun; ${endless}`);
  await waitFor('the script to start', async () => (await cluster.sql("SHOW DATABASES LIKE 'begun'")).length === 1);
  await page.getByRole('button', { name: 'Cancel' }).click();
  await sees('Cancelled');
  // A node runs one query at a time here, and each of these may go to either node.
  for (let count = 0; count < 8; count++) assert.deepEqual(await cluster.sql('SELECT MAX(id) FROM users'), [[1199n]]);
});

test('another site can neither drive nor frame the console, even under a name that leads to it', async (t) => {
  const site = createServer((_, response) => response.setHeader('Content-Type', 'text/html').end('<body>'));
  await once(site.listen(0, '127.0.0.1'), 'listening');
  const other = await page.context().newPage();
  t.after(() => other.close().then(() => site.close()));
  const url = `${origin}/api/console/sql`;
  const body = JSON.stringify({ sql: 'DROP TABLE users', padding: '=' });
  const statusAfter = async (script) =>
    (await Promise.all([other.waitForResponse(url), other.evaluate(script, { url, body })]))[0].status();
  const send = ({ url, body }) =>
    fetch(url, { method: 'POST', body, headers: { 'Content-Type': 'application/json' } }).then(
      ({ status }) => status,
      () => 'blocked',
    );
  for (const host of ['other.test', '127.0.0.1']) {
    await other.goto(`http://${host}:${site.address().port}/`);
    assert.equal(await other.evaluate(send, { url, body }), 'blocked');
    await other.evaluate(
      (src) =>
        new Promise((onload) => document.body.append(Object.assign(document.createElement('iframe'), { src, onload }))),
      origin,
    );
    await waitFor('the frame to be refused', () => other.frames()[1].url().startsWith('chrome-error:'));
    const submit = ({ url, body }) => {
      const form = Object.assign(document.createElement('form'), {
        action: url,
        method: 'POST',
        enctype: 'text/plain',
      });
      const [name, value] = body.split('=');
      form.append(Object.assign(document.createElement('input'), { name, value }));
      document.body.appendChild(form).submit();
    };
    assert.equal(await statusAfter(submit), 403);
    await other.waitForURL(url);
  }
  await other.goto(origin.replace('127.0.0.1', 'rebound.test'));
  await other.getByText('the Host header must name loopback').waitFor();
  assert.equal(await other.evaluate(send, { url: '/api/console/sql', body }), 403);
  assert.deepEqual(await cluster.sql('SELECT COUNT(*) FROM users'), [[1200n]]);
});

test('the policy lets no text become markup', async () => {
  await assert.rejects(page.evaluate("document.body.innerHTML = '<b>'"), /TrustedHTML/);
  await waitFor('the report', () => faults.splice(0).length > 0);
});

test('a malformed call gets an error that names the cause', async () => {
  const cases = [
    ['sql', '[]', /JSON object/],
    ['sql', '{"sql": 1}', /'sql' must be a string/],
    ['sql', '{"sql": "SHOW TABLES", "mode": "fast"}', /'mode' must be/],
    ['sql', `"${'x'.repeat(2 ** 20)}"`, /LIMIT_EXCEEDED/],
    ['sql', '{"sql": "SHOW TABLES"}', /Content-Type/, 'text/plain'],
    ['lookup', '{"database": "default", "name": "users"}', /'key' must be an object/],
    ['buckets', '{"database": "default", "name": "nowhere"}', /TABLE_NOT_FOUND/],
    ['table', '{"database": "a.b", "name": "c"}', /INVALID_NAME/],
  ];
  for (const [name, body, expected, type = 'application/json'] of cases) {
    const reply = await fetch(`${origin}/api/console/${name}`, {
      method: 'POST',
      body,
      headers: { 'Content-Type': type },
    });
    assert.match(await reply.text(), expected);
  }
});

test('a node with a token asks for it', async () => {
  await page.emulateMedia({ colorScheme: 'dark' });
  await page.goto(`http://127.0.0.1:${cluster.nodes[1].httpPort}/`);
  const signIn = async (token) => {
    await page.getByLabel('HTTP token').fill(token);
    await page.keyboard.press('Enter');
  };
  await signIn('barley');
  await sees("not this node's token");
  await signIn('sesame');
  await showsRows('List of nodes', ['node-1', 'node-2'], ([id]) => id);
  assert.equal(await page.getByRole('link', { name: 'Dashboard' }).count(), 0);
  await page.getByRole('button', { name: 'Sign out' }).click();
  await page.getByLabel('HTTP token').waitFor();
});

/** The Dockerfile's steps make an image in a directory, and the chart's manifests run from it as processes. */
import assert from 'node:assert/strict';
import { appendFileSync, chmodSync, copyFileSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { connect } from '@millrace/client';
import { findNatsServer } from '@millrace/nats-server';
import { parse } from 'yaml';
import { startTestNats, waitFor } from '../../support/index.js';
import { root, run, serve } from './checkout.js';
import { Deployment, loopbackNetwork } from './deployment.js';
import { find, monitored, parseManifests, queriesOf, render, secretText } from './helm.js';
import { buildImage } from './image.js';
import { openDir } from './pod.js';

const [image, defaults, natsServer] = await Promise.all([
  buildImage('services/node/Dockerfile'),
  render(),
  findNatsServer(),
]);
const natsImage = { directory: openDir(0o755), env: { PATH: '/usr/local/bin' }, workdir: '/' };
for (const [{ directory }, program, name] of [
  [image, process.execPath, 'node'],
  [natsImage, natsServer.path, 'nats-server'],
]) {
  mkdirSync(join(directory, 'usr/local/bin'), { recursive: true });
  copyFileSync(program, join(directory, 'usr/local/bin', name));
}
const imageOf = (suffix) => find(defaults, 'StatefulSet', suffix).spec.template.spec.containers[0].image;
const images = { [imageOf('-node')]: image, [imageOf('-nats')]: natsImage };

async function deploy(t, manifests, network = undefined, claims = undefined) {
  const deployment = new Deployment(manifests, images, network, claims);
  t.after(() => deployment.stop());
  await deployment.start();
  return deployment;
}

async function clientOf(t, deployment, user, options = {}) {
  const password = secretText(find(deployment.manifests, 'Secret', '-auth'), `${user}-password`);
  const servers = deployment.withAddresses('mill-millrace-nats.data.svc.cluster.local:4222');
  const client = await connect({ servers, user, password, timeoutMs: 90_000, ...options });
  t.after(() => client.close());
  return client;
}

const secret = (name, stringData) => ({ kind: 'Secret', metadata: { name }, stringData });
const written = /^\{"id":1,"word":"written"\}$/m;

test('the image has no tools or sources, is not for root, and takes its own default command', async () => {
  assert.equal(image.user, '1000:1000');
  const home = join(image.directory, 'opt/millrace');
  for (const path of ['node_modules/typescript', 'libs/model/src/index.ts']) assert.ok(!existsSync(join(home, path)));
  const [program, ...args] = [...image.entrypoint, ...image.cmd];
  const env = { PATH: join(image.directory, 'usr/local/bin') };
  await assert.rejects(run(join(home, 'bin', program), args, { env }), /--servers or MILLRACE_SERVERS is required/);
});

test('with no values', async (t) => {
  const deployment = await deploy(t, defaults);
  const [nodes, servers] = [deployment.podsOf('node'), deployment.podsOf('nats')];
  const admin = await clientOf(t, deployment, 'admin');

  await t.test('`helm test` passes on three nodes, and leaves no table', async () => {
    assert.match(await deployment.hook('test'), written);
    const status = await admin.status();
    assert.deepEqual(
      status.nodes.map(({ id }) => id).sort(),
      [0, 1, 2].map((n) => `mill-millrace-node-${n}`),
    );
    assert.deepEqual(status.tables, []);
  });

  await t.test('each server syncs before it acknowledges, and holds every stream', async () => {
    await admin.sql(
      "CREATE TABLE counts (id INT PRIMARY KEY, n INT) WITH ('merge-engine' = 'aggregation', 'fields.n.aggregate-function' = 'sum')",
    );
    assert.equal(servers.length, 3);
    for (const server of servers) {
      const report = await (await server.get('monitor', '/jsz?accounts=true&streams=true&config=true')).json();
      assert.equal(report.config.sync_always, true);
      assert.ok(report.config.store_dir.startsWith(deployment.claim(`data-${server.name}`)));
      const streams = report.account_details.flatMap((account) => account.stream_detail ?? []);
      assert.deepEqual([...new Set(streams.map(({ config }) => config.num_replicas))], [3]);
    }
  });

  await t.test('NATS and HTTP need the generated credentials', async () => {
    const denied = { code: 'PERMISSION_DENIED' };
    await assert.rejects(clientOf(t, deployment, 'admin', { user: undefined, password: undefined }), denied);
    await assert.rejects(clientOf(t, deployment, 'admin', { password: 'admin' }), denied);
    const token = secretText(find(defaults, 'Secret', '-auth'), 'http-token');
    assert.equal((await nodes[0].get('http', '/api/status')).status, 401);
    assert.equal((await nodes[0].get('http', '/api/status', { Authorization: `Bearer ${token}` })).status, 200);
  });

  await t.test(
    'a node and a server stop gracefully and return, and no write fails, is lost or is repeated',
    async () => {
      const counts = admin.table('counts');
      const keys = Array.from({ length: 32 }, (_, id) => ({ id }));
      let rounds = 0;
      for (const [pod, farewell] of [
        [nodes[2], /"stopped"/],
        [servers[2], /lame duck/],
      ]) {
        let isDone = false;
        const writing = (async () => {
          for (; !isDone; rounds++) await counts.write(keys.map((key) => ({ ...key, n: 1 })));
        })();
        const restarting = (async () => {
          assert.equal(await pod.delete(), 0, pod.child.output);
          assert.match(pod.child.output, farewell);
          await pod.start();
        })().finally(() => {
          isDone = true;
        });
        await Promise.all([writing, restarting]);
      }
      assert.deepEqual(
        await counts.lookupMany(keys),
        keys.map((key) => ({ ...key, n: rounds })),
      );
    },
  );
});

/** Blocks that the chart has too, written in several of the ways that nats-server allows. */
const extraConfig = `max_connections: 777 # jetstream {
"JetStream": { max_mem: 64MB, limits { max_ha_assets: 900 } // }
  max_file = 1GB }
jetstream: enabled
server_tags: ["a}", 'cluster {']; cluster { pool_size: 2 }
tls { timeout: 7 }
accounts { OTHER { users: [{ user: other, password: "it's" }] } }`;

test('with TLS, users, SQL, functions, a lake volume, OTLP and monitoring', async (t) => {
  const exports = [];
  const collector = await serve((request, response) => {
    exports.push([request.url, request.headers['x-key']]);
    request.resume().on('end', () => response.end());
  });
  const network = loopbackNetwork();
  const manifests = await render({
    prefix: 'acme.mill',
    nats: { extraConfig },
    node: { replicas: 1, flags: { workers: 2, 'cache-bytes': 100_000_000 } },
    tls: { enabled: true, extraHosts: network },
    auth: { users: { 'till-1': ['writer:shop.sales', 'reader:shop.*'] } },
    functions: { modules: { 'shout.js': "export const returns = 'STRING';\nexport default (s) => s.toUpperCase();" } },
    sql: {
      statements: `CREATE DATABASE shop; USE shop;
        CREATE TABLE sales (id INT PRIMARY KEY, item STRING);
        ALTER TABLE sales ADD price INT;
        CREATE TABLE totals (item STRING PRIMARY KEY, total BIGINT) WITH ('table.datalake.enabled' = 'true');
        CREATE FUNCTION shout AS 'shout.js' LANGUAGE JAVASCRIPT -- the last needs no semicolon`,
      jobs: { totals: 'INSERT INTO totals SELECT shout(item), SUM(price) FROM sales GROUP BY shout(item)' },
    },
    lake: { volume: { enabled: true } },
    otlp: { endpoint: collector, traceRatio: 1, headersSecret: 'otlp' },
    monitoring: monitored,
  });
  const deployment = await deploy(t, [...manifests, secret('otlp', { headers: 'x-key=open' })], network);
  const [node] = deployment.podsOf('node');
  const options = { prefix: 'acme.mill', tlsCa: join(node.pathOf('/etc/millrace/tls'), 'ca.crt'), database: 'shop' };
  const [admin, till] = await Promise.all(['admin', 'till-1'].map((user) => clientOf(t, deployment, user, options)));

  await t.test('`helm test` passes', async () => assert.match(await deployment.hook('test'), written));

  await t.test("extraConfig adds to the chart's blocks, and Go knows the limit on memory", async () => {
    const [server] = deployment.podsOf('nats');
    const report = async (path) => (await server.get('monitor', path)).json();
    const { jetstream, cluster, ...rest } = await report('/varz');
    assert.ok(jetstream.config.store_dir.startsWith(deployment.claim(`data-${server.name}`)));
    const { sync_always, max_memory, max_storage } = jetstream.config;
    assert.deepEqual(
      [sync_always, max_memory, max_storage, jetstream.limits.max_ha_assets],
      [true, 2 ** 26, 2 ** 30, 900],
    );
    assert.deepEqual([cluster.name, cluster.pool_size, cluster.tls_required], ['mill-millrace', 2, true]);
    assert.deepEqual(
      [rest.max_connections, rest.tags, rest.tls_required, rest.tls_timeout],
      [777, ['a}', 'cluster {'], true, 7],
    );
    assert.equal(rest.gomemlimit, Math.floor(0.8 * 2 ** 32));
    assert.deepEqual((await report('/accountz')).accounts.sort(), ['$G', 'MILLRACE', 'OTHER', 'SYSTEM']);
  });

  await t.test('an upgrade applies the SQL again, and changes nothing', async () => {
    await deployment.hook('post-install');
    await till.table('sales').write({ id: 1, item: 'rope', price: 5 });
    assert.match(await deployment.hook('post-upgrade'), /table .*sales.* already exists/);
    await till.table('sales').write({ id: 2, item: 'Rope', price: 7 });
    await admin.sql('CALL sys.sync()');
    assert.deepEqual(await till.table('totals').lookup({ item: 'ROPE' }), { item: 'ROPE', total: 12n });
    assert.equal((await admin.sql('SHOW JOBS')).rows.length, 1);
  });

  await t.test('a user has only its roles, and must trust the authority', async () => {
    await assert.rejects(till.table('totals').write({ item: 'x', total: 1 }), { code: 'PERMISSION_DENIED' });
    await assert.rejects(clientOf(t, deployment, 'admin', { ...options, tlsCa: undefined }), /certificate/);
  });

  await t.test("the notes' SQL shell works in a node's pod, where a query has all that it needs", async () => {
    const output = await node.exec(['millrace', 'sql', '--format=csv', 'SELECT SUM(price) AS total FROM shop.sales']);
    assert.match(output, /^12\s*$/m);
  });

  await t.test('the lake is on its volume', async () => {
    await admin.sql("CALL sys.tier('shop.totals')");
    assert.ok(existsSync(join(deployment.claim('mill-millrace-lake'), 'shop.db/totals/snapshot/snapshot-1')));
  });

  await t.test('traces reach the collector with its header', async () => {
    const [, key] = await waitFor('a trace', () => exports.find(([path]) => path === '/v1/traces'));
    assert.equal(key, 'open');
  });

  await t.test('a live scrape has every metric and label that the dashboard and alerts name', async () => {
    const [{ port, path }] = find(manifests, 'ServiceMonitor').spec.endpoints;
    // What holds a missing reading names a second metric, and is checked as a query of its own.
    const queries = queriesOf(manifests).flatMap((query) => {
      const [held, unread] = / or \(last_over_time.*(millrace_unread_series.*) == 0\)/.exec(query) ?? [];
      return held ? [query.replace(held, ''), unread.replace(/="millrace_\w+/, '="')] : query;
    });
    assert.ok(queries.length > 20);
    // Prometheus adds these to each series.
    const targetLabels = ['namespace', 'service', 'pod'];
    await waitFor('the metrics', async () => {
      const series = (await (await node.get(port, path)).text()).split('\n');
      for (const query of queries) {
        const [name, ...others] = query.match(/millrace_\w+/g);
        assert.deepEqual(others, []);
        const grouped = [...query.matchAll(/by \((.*?)\)|(\w+)=~?"/g)].flatMap(([, by, one]) => by?.split(', ') ?? one);
        const labels = grouped.filter((label) => !targetLabels.includes(label));
        const hasLabels = (line) => labels.every((label) => line.includes(`${label.replace('exported_', '')}="`));
        assert.ok(
          series.some((line) => line.split(/[{ ]/)[0] === name && hasLabels(line)),
          query,
        );
      }
      return true;
    });
  });
});

test('one NATS server becomes three by backup and restore, and neither starts on the volume of the other', async (t) => {
  const [one, three] = await Promise.all(
    [1, 3].map((replicas) => render({ nats: { replicas }, node: { replicas: 1 } })),
  );
  const refused = async (manifests, { claims }, reason) => {
    const upgraded = new Deployment(manifests, images, undefined, claims);
    await assert.rejects(upgraded.start(), reason).finally(() => upgraded.stop());
  };
  const file = '/var/lib/millrace/move.backup';
  const nodeOf = (deployment) => deployment.podsOf('node')[0];
  const copyOf = (deployment) => join(nodeOf(deployment).pathOf('/var/lib/millrace'), 'move.backup');
  const first = await deploy(t, one);
  await nodeOf(first).exec(['millrace', 'sql', 'CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (41), (1)']);
  await first.stop();
  await refused(three, first, /volume is that of a single server/);

  const old = await deploy(t, one, undefined, first.claims);
  await nodeOf(old).exec(['millrace', 'backup', file]);
  await old.stop();
  const fresh = await deploy(t, three);
  copyFileSync(copyOf(old), copyOf(fresh));
  chmodSync(copyOf(fresh), 0o644);
  await nodeOf(fresh).exec(['millrace', 'restore', file, '--replicas', '3']);
  assert.match(await nodeOf(fresh).exec(['millrace', 'sql', '--format=csv', 'SELECT SUM(id) FROM t']), /^42\s*$/m);
  const report = await (
    await fresh.podsOf('nats')[0].get('monitor', '/jsz?accounts=true&streams=true&config=true')
  ).json();
  const streams = report.account_details.flatMap((account) => account.stream_detail ?? []);
  assert.deepEqual([...new Set(streams.map(({ config }) => config.num_replicas))], [3]);
  await fresh.stop();
  await refused(one, fresh, /volume is that of a cluster/);
});

test('on an existing NATS with an existing secret, and the lake on S3', async (t) => {
  const nats = await startTestNats({ config: 'authorization { token: "1 $ecret" }' });
  t.after(() => nats.stop());
  const requests = [];
  const endpoint = await serve((request, response) => {
    requests.push(`${request.url} ${request.headers.authorization}`);
    request.resume().on('end', () => response.writeHead(403).end());
  });
  const manifests = await render({
    nats: { enabled: false },
    externalNats: { servers: [nats.url], credentials: 'token' },
    auth: { existingSecret: 'mine' },
    streamReplicas: 1,
    node: { replicas: 1, persistence: { enabled: false } },
    lake: { url: 's3://store/lake' },
    s3: { existingSecret: 'aws', region: 'north-1', endpoint },
  });
  const deployment = await deploy(t, [
    ...manifests,
    secret('mine', { 'node-token': '1 $ecret', 'admin-token': '1 $ecret', 'http-token': 'open' }),
    secret('aws', { AWS_ACCESS_KEY_ID: 'id', AWS_SECRET_ACCESS_KEY: 'key' }),
  ]);
  assert.match(await deployment.hook('test'), written);
  const client = await connect({ servers: nats.url, token: '1 $ecret' });
  t.after(() => client.close());
  const tiered = "CREATE TABLE t (id INT PRIMARY KEY) WITH ('table.datalake.enabled' = 'true')";
  await assert.rejects(
    client.sql(`${tiered}; INSERT INTO t VALUES (1); CALL sys.tier('default.t')`),
    /S3 answered 403/,
  );
  assert.match(requests[0], /^\/store\b.*lake.* Credential=id\/\d+\/north-1\/s3\//);
});

test("with Tilt's values, a node restarts when a built file changes", async (t) => {
  const read = (name) => readFileSync(join(root, 'tilt', name), 'utf8');
  const manifests = await render(parse(read('values.yaml')), 'millrace', 'default');
  const [given] = parseManifests(read('secret.yaml'));
  // nats-server would read this as a number and a comment, were it not quoted.
  given.stringData['admin-password'] = '1k #"$x';
  const deployment = await deploy(t, [...manifests, given]);
  const [node] = deployment.podsOf('node');
  await deployment.hook('post-install');
  appendFileSync(join(image.directory, 'opt/millrace/libs/gateway/dist/index.js'), "\nconsole.error('edited');\n");
  await waitFor(
    'the restart',
    async () => node.child.output.includes('edited') && node.passes('readinessProbe'),
    90_000,
  );
  assert.match(await deployment.hook('test'), written);
});

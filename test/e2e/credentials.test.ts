import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { Bus, permissionsFor } from '@millrace/bus';
import { nkeys } from 'nats';
import { runCli } from '../support/cli.js';
import { startTestNats, tempDir, waitFor } from '../support/index.js';
import { spawnNode } from '../support/process.js';
import { fileWriter } from '../support/temp-dir.js';

const directory = tempDir();
const denied = { code: 'PERMISSION_DENIED' };
const seedOf = (pair) => Buffer.from(pair.getSeed()).toString();
const file = fileWriter(directory);

async function millrace(args, env = {}) {
  const { code, stdout, stderr } = await runCli(args, { env });
  return { code, output: stdout + stderr };
}

async function serve(t, config) {
  const nats = await startTestNats({ config });
  t.after(() => nats.stop());
  return { nats, enter: async (options) => (await Bus.connect({ servers: nats.url, ...options })).close() };
}

/** A certificate that signs itself, and so is its own authority. */
function certificate(name, alternative) {
  const [cert, key] = [join(directory, `${name}.pem`), join(directory, `${name}.key`)];
  const subject = ['-subj', `/CN=${name}`, '-addext', `subjectAltName=${alternative}`];
  const request = 'req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1'.split(' ');
  execFileSync('openssl', [...request, ...subject, '-out', cert, '-keyout', key], { stdio: 'ignore' });
  return { cert, key };
}

test('a token is taken as it is, from a file and from the URL', async (t) => {
  const { nats, enter } = await serve(t, 'authorization { token: "t0k/en" }');
  await enter({ token: 't0k/en' });
  await enter({ tokenFile: file('token', 't0k/en\n') });
  await enter({ servers: nats.url.replace('//', '//t0k%2Fen@') });
  await assert.rejects(enter({ token: 'other' }), denied);
  await assert.rejects(enter({ token: 'a', tokenFile: 'b' }), { code: 'INVALID_OPTION' });
  await assert.rejects(enter({ tokenFile: 't0k/en' }), { message: /the token file cannot be read \(ENOENT\)$/ });
  await assert.rejects(enter({ token: 't0k/en', tls: true }), { message: /TLS/ });
});

test('a password file is read again when the connection comes back', async (t) => {
  const config = (password) => `authorization { user: ada, password: "${password}" }`;
  const { nats, enter } = await serve(t, config('1st:p@ss'));
  await enter({ servers: nats.url.replace('//', '//ada:1st:p@ss@') });
  const bus = await Bus.connect({ servers: nats.url, user: 'ada', passwordFile: file('password', '1st:p@ss') });
  t.after(() => bus.close());
  await nats.stop();
  const next = await startTestNats({ config: config('second'), port: nats.port });
  t.after(() => next.stop());
  file('password', 'second');
  await waitFor('a reply', () => bus.request('$JS.API.INFO', new Uint8Array(), 1000));
});

test('an nkey signs in', async (t) => {
  const user = nkeys.createUser();
  const { enter } = await serve(t, `authorization { users: [{ nkey: ${user.getPublicKey()} }] }`);
  await enter({ nkey: seedOf(user) });
  await enter({ nkeyFile: file('nkey', `# a comment\n${seedOf(user)}\n`) });
  await assert.rejects(enter({ nkey: seedOf(nkeys.createUser()) }), denied);
  await assert.rejects(enter({ nkey: 'SUBROKEN' }), { code: 'INVALID_OPTION', message: /not a user's seed$/ });
});

test('a creds file signs in', async (t) => {
  const [operator, system, account] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createAccount()];
  const jwt = (issuer, subject, nats) => {
    const claims = { iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats: { version: 2, ...nats } };
    const parts = [{ typ: 'JWT', alg: 'ed25519-nkey' }, claims];
    const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
    return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString('base64url')}`;
  };
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const accounts = [system, account].map(
    (each) =>
      `${each.getPublicKey()}: "${jwt(operator, each, { type: 'account', limits: { ...unlimited, conn: -1 } })}"`,
  );
  const { enter } = await serve(
    t,
    `operator: "${jwt(operator, operator, { type: 'operator' })}"\nsystem_account: ${system.getPublicKey()}
     resolver: MEMORY\nresolver_preload: {\n${accounts.join('\n')}\n}`,
  );
  const credsFrom = (issuer, user = nkeys.createUser()) =>
    [
      ['NATS USER JWT', jwt(issuer, user, { type: 'user', ...unlimited })],
      ['USER NKEY SEED', seedOf(user)],
    ]
      .map(([name, text]) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n`)
      .join('\n');
  await enter({ credsFile: file('creds', credsFrom(account)) });
  await enter({ creds: credsFrom(account) });
  await assert.rejects(enter({ creds: credsFrom(nkeys.createAccount()) }), denied);
  await assert.rejects(enter({ creds: 'nonsense' }), { code: 'INVALID_OPTION' });
});

test("a server's certificate must be for the address that was asked for", async (t) => {
  const { cert, key } = certificate('named', 'DNS:localhost');
  const { enter } = await serve(t, `tls { cert_file: "${cert}", key_file: "${key}" }`);
  await assert.rejects(enter({ tlsCa: cert }), { message: /does not match/ });
  await enter({ tlsCa: cert, tlsServerName: 'localhost' });
});

test('a node and the commands work over mutual TLS, and print no secret', async (t) => {
  const [server, client] = [certificate('server', 'IP:127.0.0.1'), certificate('client', 'DNS:client')];
  const users = [];
  for (const role of ['node', 'admin']) {
    const { output } = await millrace(['permissions', role, '--user', role]);
    users.push(`{\nuser: ${role}\npassword: hush-${role}\n${output}}`);
  }
  const { nats, enter } = await serve(
    t,
    `tls { cert_file: "${server.cert}", key_file: "${server.key}", ca_file: "${client.cert}", verify: true }
     authorization { users: [\n${users.join('\n')}\n] }`,
  );
  const admin = { user: 'admin', password: 'hush-admin' };
  await assert.rejects(enter({ ...admin, tlsCa: server.cert, nats: { timeout: 500 } }), { retryable: true });
  await assert.rejects(enter({ ...admin, tlsCert: client.cert, tlsKey: client.key }), { message: /self.signed/ });

  const tls = { MILLRACE_TLS_CA: server.cert, MILLRACE_TLS_CERT: client.cert, MILLRACE_TLS_KEY: client.key };
  const args = ['--log-level', 'debug', '--http-token-file', file('http', 'hush-http\n')];
  const node = await spawnNode(nats.url.replace('nats://', 'tls://node:hush-node@'), { env: tls, args });
  try {
    const env = {
      ...tls,
      MILLRACE_SERVERS: nats.url,
      MILLRACE_USER: 'admin',
      MILLRACE_PASSWORD_FILE: file('admin', 'hush-admin'),
    };
    const script = `SET 'fs.s3a.secret.key' = 'hush-set';
      CREATE TABLE t (id INT PRIMARY KEY, token STRING) WITH ('s3.secret-key' = 'hush-option', 'path' = 's3://me:hush-url@lake');
      ALTER TABLE t SET ('client.security.sasl.password' = 'hush-altered');
      INSERT INTO t VALUES (1, 'kept'); SHOW CREATE TABLE t`;
    const made = await millrace(['sql', '--format', 'csv', script], env);
    assert.match(made.output, /'s3.secret-key' = '\*+'/);
    const found = await millrace(['lookup', 't', 'id=1'], env);
    assert.match(found.output, /kept/);
    const runs = [
      [await millrace(['status', '--format', 'json'], env), 0],
      [await millrace(['status', '--servers', nats.url.replace('//', '//admin:hush-wrong@')], tls), 1],
      [await millrace(['status', '--servers', `${nats.url.replace('//', '//admin:hush-list@')},`], tls), 2],
    ];
    for (const [{ code, output }, expected] of runs) assert.equal(code, expected, output);
    const get = async (path) => {
      const response = await fetch(`http://127.0.0.1:${node.httpPort}${path}`, {
        headers: { Authorization: 'Bearer hush-http' },
      });
      assert.equal(response.status, 200);
      return response.text();
    };
    const shown = [
      made.output,
      ...runs.map(([{ output }]) => output),
      await get('/api/status'),
      await get('/metrics'),
      node.output,
    ];
    assert.doesNotMatch(shown.join('\n'), /hush/);
  } finally {
    await node.stop();
  }
});

test('permissions are printed as JSON too, and a bad role is named', async () => {
  const { output } = await millrace([
    'permissions',
    'reader:a.b',
    '--user',
    'r',
    '--format',
    'json',
    '--prefix',
    'p.q',
  ]);
  assert.deepEqual(
    JSON.parse(output),
    permissionsFor('r', [{ role: 'reader', table: { database: 'a', name: 'b' } }], 'p.q'),
  );
  assert.ok(JSON.parse(output).publish.allow.includes('p.q.lookup.a.b'));
  assert.match((await millrace(['permissions', 'reader:a.>', '--user', 'r'])).output, /INVALID_NAME/);
});

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { tempDir } from '../../../test/support/index.js';
import { findNatsServer } from './index.js';
import { releaseName } from './sources.js';

function script(path, body) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return path;
}

const fakeServer = (path, version) => script(path, `echo 'nats-server: v${version}'`);
const archivePath = `/v2.15.3/${releaseName()}.tar.gz`;

function releaseFiles() {
  const directory = tempDir();
  fakeServer(join(directory, releaseName(), 'nats-server'), '2.15.3');
  const archive = execFileSync('tar', ['-czf', '-', releaseName()], { cwd: directory });
  const sum = createHash('sha256').update(archive).digest('hex');
  const sums = `${'0'.repeat(64)}  ${releaseName()}.tar.gz.sbom\n${sum}  ${releaseName()}.tar.gz\n`;
  return new Map([
    [archivePath, archive],
    ['/v2.15.3/SHA256SUMS', sums],
  ]);
}

/** A machine with only basic tools on its PATH, an empty cache, and a release site on loopback that serves `files`. */
async function machine(t, files = new Map()) {
  const [bin, cache, requests] = [tempDir(), join(tempDir(), 'a cache'), []];
  for (const tool of ['tar', 'gzip', 'cp', 'mkdir', 'sleep']) {
    symlinkSync(execFileSync('sh', ['-c', `command -v ${tool}`], { encoding: 'utf8' }).trim(), join(bin, tool));
  }
  const site = createServer(({ url }, response) => {
    requests.push(url);
    response.writeHead(files.has(url) ? 200 : 404, { connection: 'close' }).end(files.get(url));
  }).listen(0, '127.0.0.1');
  await once(site, 'listening');
  t.after(() => site.close());
  const releases = `http://127.0.0.1:${site.address().port}`;
  const env = { PATH: bin, MILLRACE_CACHE_DIR: cache, MILLRACE_NATS_RELEASES_URL: releases };
  return { bin, cache, requests, find: (more) => findNatsServer({ env: { ...env, ...more }, systemDirs: [] }) };
}

test('a named server wins over an installed one, and is never swapped for it', async (t) => {
  const { bin, find } = await machine(t);
  const installed = fakeServer(join(bin, 'nats-server'), '2.10.27');
  const named = fakeServer(join(bin, 'other'), '2.12.1');
  assert.deepEqual(await find(), { path: installed, version: '2.10.27' });
  assert.deepEqual(await find({ MILLRACE_NATS_SERVER: named }), { path: named, version: '2.12.1' });
  assert.equal((await find({ MILLRACE_NATS_SERVER: 'other' })).path, named);
  for (const name of [join(bin, 'gone'), script(join(bin, 'hello'), 'echo hello')]) {
    await assert.rejects(find({ MILLRACE_NATS_SERVER: name }), {
      code: 'INVALID_OPTION',
      message: /NATS_SERVER.* not /,
    });
  }
});

test('callers at the same time share one Go build', async (t) => {
  const { bin, find, requests } = await machine(t);
  const built = fakeServer(join(bin, 'built'), '2.15.3');
  script(join(bin, 'go'), `echo "$@" >> '${bin}/calls'; sleep 0.3; cp '${built}' "$GOBIN/nats-server"`);
  const found = await Promise.all([find(), find(), find(), find()]);
  assert.equal(new Set(found.map(({ path }) => path)).size, 1);
  assert.equal(readFileSync(join(bin, 'calls'), 'utf8'), 'install github.com/nats-io/nats-server/v2@v2.15.3\n');
  assert.deepEqual(requests, []);
});

test('without Go the release is downloaded once, and again if the cached copy breaks', async (t) => {
  const { find, requests } = await machine(t, releaseFiles());
  const found = await find();
  assert.equal(found.version, '2.15.3');
  assert.deepEqual(await find(), found);
  assert.equal(requests.length, 2);
  writeFileSync(found.path, '');
  assert.deepEqual(await find(), found);
  assert.equal(requests.length, 4);
});

test('an archive with a wrong or missing checksum is not kept', async (t) => {
  const files = releaseFiles();
  const { find, cache } = await machine(t, files);
  files.set(archivePath, Buffer.concat([files.get(archivePath), Buffer.alloc(1)]));
  await assert.rejects(find(), /has the checksum \w{64}, but SHA256SUMS says/);
  files.set('/v2.15.3/SHA256SUMS', '');
  await assert.rejects(find(), /SHA256SUMS does not list/);
  assert.deepEqual(readdirSync(cache), ['lock']);
});

test("Debian's package is fetched with private lists when the system's are no use", async (t) => {
  const { bin, find } = await machine(t);
  const packaged = fakeServer(join(bin, 'packaged'), '2.9.10');
  const apt = `case "$*" in
    *Dir::State::Lists=*update) : > lists/fresh ;;
    *Dir::State::Lists=*'download nats-server') test -e lists/fresh && : > nats-server.deb ;;
    *) exit 100 ;;
  esac`;
  script(join(bin, 'apt-get'), apt);
  script(join(bin, 'dpkg-deb'), `mkdir -p "$3/usr/sbin" && cp '${packaged}' "$3/usr/sbin/nats-server"`);
  assert.equal((await find()).version, '2.9.10');
});

test('when every way fails, the error says why and what to install', async (t) => {
  const { bin, find } = await machine(t);
  fakeServer(join(bin, 'nats-server'), '2.1.9');
  script(join(bin, 'go'), 'echo "requires a newer Go" >&2; exit 1');
  const message = /2\.1\.9, older.*requires a newer Go.*answered 404.*apt-get was not found.*Install nats-server/s;
  await assert.rejects(find(), { code: 'UNAVAILABLE', message });
  await assert.rejects(find({ MILLRACE_CACHE_DIR: join(bin, 'go', 'cache') }), /the cache cannot be used/);
});

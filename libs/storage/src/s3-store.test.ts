import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';
import { tempDir } from '../../../test/support/temp-dir.js';
import { waitFor } from '../../../test/support/wait-for.js';
import { openFileStore } from './open.js';
import { startMockAws, useAwsVariables } from './testing/mock-aws.js';

const token = join(tempDir(), 'token');
const sources = {
  keys: () => ({ AWS_ACCESS_KEY_ID: 'fixed', AWS_SECRET_ACCESS_KEY: 'hush' }),
  none: () => ({}),
  'web identity': () => ({ AWS_WEB_IDENTITY_TOKEN_FILE: token, AWS_ROLE_ARN: 'arn:aws:iam::123456789012:role/lake' }),
  'pod identity': ({ url }) => ({
    AWS_CONTAINER_CREDENTIALS_FULL_URI: `${url}/container`,
    AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: token,
  }),
};

async function open(t, source) {
  const aws = await startMockAws();
  t.after(aws.close);
  writeFileSync(token, 'first');
  useAwsVariables({ ...aws.env, ...sources[source](aws) });
  return { aws, store: openFileStore('s3://lake/house') };
}

test('fixed keys load no SDK, and a body that is damaged on its way is sent again', async (t) => {
  const { aws, store } = await open(t, 'keys');
  const bytes = randomBytes(2_500_000);
  aws.damages = 1;
  await store.put('a', bytes);
  assert.deepEqual(aws.signers, ['fixed undefined', 'fixed undefined']);
  assert.ok(bytes.equals(await store.read('a')));
  assert.ok(!Object.keys(createRequire(import.meta.url).cache).some((path) => path.includes('@aws-sdk')));
});

for (const source of ['web identity', 'pod identity']) {
  test(`credentials from ${source} are shared, and renewed with the token that the file has by then`, async (t) => {
    const { aws, store } = await open(t, source);
    await Promise.all(['a', 'b', 'c'].map((name) => store.put(name, Buffer.of(1))));
    assert.deepEqual([aws.proofs, [...new Set(aws.signers)]], [['first'], ['key1 of-key1']]);

    writeFileSync(token, 'second');
    aws.expired.add('key1');
    aws.lifetimeMs = 1000;
    await store.put('d', Buffer.of(1));
    assert.deepEqual([aws.proofs.slice(0, 2), aws.signers.at(-1)], [['first', 'second'], 'key2 of-key2']);

    aws.lifetimeMs = 3_600_000;
    await waitFor('keys that S3 did not have to ask for', async () => {
      await store.read('d');
      return aws.signers.at(-1) !== 'key2 of-key2';
    });
  });
}

test('missing, refused and unreachable credentials are told apart, and none is remembered', async (t) => {
  const bare = await open(t, 'none');
  await assert.rejects(bare.store.read('a'), { code: 'INVALID_OPTION', message: /S3 needs credentials/ });
  writeFileSync(
    bare.aws.env.AWS_SHARED_CREDENTIALS_FILE,
    '[default]\naws_access_key_id=filed\naws_secret_access_key=hush',
  );
  await bare.store.read('a');
  assert.deepEqual(bare.aws.signers, ['filed undefined']);
  assert.throws(() => openFileStore('s3://lake', {}, { AWS_ACCESS_KEY_ID: 'half' }), /both of/);

  const { aws, store } = await open(t, 'web identity');
  aws.credentialsStatus = 403;
  await assert.rejects(store.read('a'), { code: 'PERMISSION_DENIED', message: /AccessDenied/ });
  aws.credentialsStatus = 200;
  assert.equal(await store.read('a'), undefined);
  const cut = await open(t, 'web identity');
  cut.aws.credentialsStatus = 503;
  await assert.rejects(cut.store.read('a'), { code: 'UNAVAILABLE', message: /no credentials for S3/ });
});

test('nothing is created in a store until it has shown that it honours If-None-Match', async (t) => {
  const { aws, store } = await open(t, 'keys');
  for (const conditions of ['ignored', 'refused']) {
    aws.conditions = conditions;
    await assert.rejects(store.putIfAbsent('a', Buffer.of(1)), { code: 'UNSUPPORTED', message: /If-None-Match/ });
    assert.deepEqual([...aws.files.keys()], []);
  }
  aws.conditions = 'honoured';
  assert.equal(await store.putIfAbsent('a', Buffer.of(1)), true);
  aws.signers.length = 0;
  assert.equal(await store.putIfAbsent('a', Buffer.of(2)), false);
  assert.deepEqual([[...aws.files.keys()], aws.signers.length], [['/lake/house/a'], 1]);
});

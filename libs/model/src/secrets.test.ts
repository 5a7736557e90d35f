import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MillraceError, quoted } from './errors.js';
import { withoutSecrets, withoutSecretValue } from './secrets.js';

test('credentials in URLs and options are hidden', () => {
  const cases = [
    ['nats://me:p@ss@a:4222,tls://token@b', 'nats://******@a:4222,tls://******@b'],
    ['jdbc:mysql://db/x?user=me&password=hush&ssl=1', 'jdbc:mysql://db/x?user=me&password=******&ssl=1'],
    ["('a' = 'b', 'fs.oss.accessKeySecret'='it''s')", "('a' = 'b', 'fs.oss.accessKeySecret'='******')"],
  ];
  for (const [text, shown] of cases) assert.equal(withoutSecrets(text), shown);
  assert.equal(new MillraceError('INTERNAL', 'at s3://a:b@c').message, 'at s3://******@c');
  assert.equal(quoted(`nats://${'x'.repeat(300)}@a`), "'nats://******@a'");
});

test('other options and text stay as they are', () => {
  for (const name of ['fields.token.agg', 'bucket.key', 'tokenizer', 'sequence.field'])
    assert.equal(withoutSecretValue(name, 'password'), 'password');
  assert.equal(withoutSecrets('https://a.example/@ada and ada@a.example'), 'https://a.example/@ada and ada@a.example');
});

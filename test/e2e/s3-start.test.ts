import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { createLogger, startNode } from '@millrace/node';
import { startMockAws, useAwsVariables } from '../../libs/storage/src/testing/mock-aws.js';
import { startTestNats, tempDir } from '../support/index.js';

const [nats, aws] = await Promise.all([startTestNats(), startMockAws()]);
after(() => nats.stop().finally(aws.close));

/** Starts and stops a node, and returns its warnings. */
async function start(stores) {
  const lines = [];
  const logger = createLogger({ format: 'text', level: 'warn', write: (line) => lines.push(line) });
  const node = await startNode({ servers: nats.url, dataDir: tempDir(), logger, ...stores });
  await node.stop();
  return lines.join('');
}

test('a node refuses a store that can never work, and starts beside one that fails for now', async () => {
  const [lake, snapshots] = ['s3://lake/house', 's3://lake/snapshots'];
  useAwsVariables(aws.env);
  await assert.rejects(start({ lake }), /S3 needs credentials/);
  await assert.rejects(start({ snapshots }), /S3 needs credentials/);

  useAwsVariables({ ...aws.env, AWS_CONTAINER_CREDENTIALS_FULL_URI: `${aws.url}/container` });
  aws.conditions = 'ignored';
  await assert.rejects(start({ lake }), { code: 'UNSUPPORTED', message: /If-None-Match/ });
  assert.doesNotMatch(await start({ snapshots }), /probed/);
  assert.equal(aws.files.size, 0);

  aws.s3Status = 503;
  assert.match(await start({ lake }), /could not be probed.*503/);
});

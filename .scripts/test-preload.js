/** Loaded before tsx, whose hooks would double the time that a test file takes to load the compiled node. */
import { readFileSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

const file = isMainThread && process.env.NODE_TEST_CONTEXT ? process.argv[1] : undefined;
if (file?.endsWith('.ts') && readFileSync(file, 'utf8').includes('support/cluster.js'))
  await Promise.all([import('@millrace/node'), import('@millrace/client')]);

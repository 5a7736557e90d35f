import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { permissionsConfig, permissionsFor } from '@millrace/bus';
import { connect } from '@millrace/client';
import { createLogger, startNode } from '@millrace/node';
import { startTestNats, tempDir } from '../support/index.js';
import { tools } from '../support/tools.js';

const python = await tools.natsPy();
const page = readFileSync(new URL('../../docs/install.md', import.meta.url), 'utf8');
const [table, code] = ['sql', 'python'].map(
  (language) => new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 's').exec(page)[1],
);
const promised = [...code.matchAll(/# prints (.*)/g)].map(([, line]) => line);
const users = ['node', 'admin'].map(
  (role) => `{ user: ${role}, password: open, ${permissionsConfig(permissionsFor(role, [{ role }]))} }`,
);

for (const isOpen of [true, false]) {
  test(`the documented Python client works ${isOpen ? 'without a user' : 'as the admin'}`, async (t) => {
    const as = (user) => ({ servers: nats.url, ...(!isOpen && { user, password: 'open' }) });
    const nats = await startTestNats({ config: isOpen ? '' : `authorization { users: [${users}] }` });
    const logger = createLogger({ format: 'text', level: 'error' });
    const node = await startNode({ ...as('node'), dataDir: tempDir(), logger });
    t.after(() => node.stop().finally(() => nats.stop()));
    const client = await connect(as('admin'));
    await client.sql(table).finally(() => client.close());
    const env = { NATS_URL: nats.url, ...(!isOpen && { NATS_USER: 'admin', NATS_PASSWORD: 'open' }) };
    const { stdout } = await promisify(execFile)(python, ['-c', code], { env });
    assert.deepEqual(stdout.trim().split('\n'), promised);
  });
}

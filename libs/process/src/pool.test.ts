import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { test } from 'node:test';
import { MillraceError } from '@millrace/model';
import { tempDir } from '../../../test/support/temp-dir.js';
import { Child, ProcessPool } from './index.js';

function open(t, limits = {}, options = {}) {
  const exits = [];
  const errorOf = (exit) => new MillraceError('UNAVAILABLE', `exit ${exits.push(exit)}`);
  const main = new URL('./testing/main.js', import.meta.url);
  const pool = new ProcessPool(() => new Child({ main, errorOf, ...options }), limits);
  t.after(() => pool.close());
  return { pool, exits, send: (request, turn = {}) => pool.use(turn, (child) => child.request(request)) };
}

test('a process gets its settings, asks its parent, and outlives errors and stray messages', async (t) => {
  const { pool, send } = open(t, {}, { settings: { size: 3 } });
  const pid = await send('pid');
  assert.deepEqual(await send('settings'), { size: 3 });
  await assert.rejects(send('refuse'), { code: 'BAD_REQUEST', message: 'refused' });
  await pool.use({}, async (child) => {
    child.answerWith(async (question) => `${question} answered`);
    assert.equal(await child.request('ask'), 'question answered');
    child.answerWith(() => Promise.reject(new MillraceError('TIMEOUT', 'late')));
    await assert.rejects(child.request('ask'), { code: 'TIMEOUT' });
  });
  assert.equal(await send('chatter'), pid);
  assert.notEqual(await send('pid', { needsFresh: true }), pid);
});

test('a process that ends says how, fails later requests too, and takes its scratch directory along', async (t) => {
  const scratchDir = tempDir();
  const { pool, exits } = open(t, {}, { scratchDir });
  const child = await pool.take({});
  for (const request of ['exit', 'pid']) await assert.rejects(child.request(request), { message: 'exit 1' });
  const exit = {
    how: 'code 10',
    hasStarted: true,
    wasKilled: false,
    report: 'last words',
    requests: 1,
  };
  assert.deepEqual(exits, [exit]);
  await child.gone;
  assert.deepEqual([existsSync(scratchDir), child.crash], [false, undefined]);
  const crashing = await pool.take({});
  await assert.rejects(crashing.request('abort'), { message: 'exit 2' });
  assert.equal(crashing.crash, 'SIGABRT');
});

test('callers wait in order for a bounded number of processes, and one key takes one at a time', async (t) => {
  const { pool } = open(t, { processesMax: 2 });
  const order = [];
  const take = async (name, key) => {
    const child = await pool.take({ key });
    order.push(name);
    return child;
  };
  const [a1, a2, b, c, d] = [take('a1', 'a'), take('a2', 'a'), take('b', 'b'), take('c'), take('d')];
  pool.giveBack(await b);
  assert.equal(await c, await b);
  pool.giveBack(await a1);
  pool.giveBack(await a2);
  assert.equal(await d, await a1);
  assert.deepEqual(order, ['a1', 'b', 'c', 'a2', 'd']);
});

test('an abort ends a wait or kills the process, but not one that has been given back', async (t) => {
  const { pool, exits, send } = open(t, { processesMax: 1 });
  const [done, running, waiting] = [new AbortController(), new AbortController(), new AbortController()];
  const pid = await send('pid', { signal: done.signal });
  done.abort();
  assert.equal(await send('pid'), pid);
  const [hung, queued] = [send('hang', { signal: running.signal }), send('pid', { signal: waiting.signal })];
  waiting.abort(new MillraceError('TIMEOUT', 'gave up'));
  await assert.rejects(queued, /gave up/);
  running.abort();
  await assert.rejects(hung, { message: 'exit 1' });
  assert.deepEqual([exits[0].how, exits[0].wasKilled], ['SIGKILL', true]);
  assert.throws(() => process.kill(pid, 0), { code: 'ESRCH' });
  await pool.close();
  await assert.rejects(send('pid'), { code: 'CLOSED' });
});

test('a pool that is slow to grow waits for its busy process, and an idle process ends', async (t) => {
  const { pool } = open(t, { growAfterMs: 3_600_000, idleMs: 50 });
  const [first, second] = [await pool.take({}), pool.take({})];
  pool.giveBack(first);
  assert.equal(await second, first);
  pool.giveBack(first);
  await first.gone;
});

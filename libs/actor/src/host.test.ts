import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { deferred, retrying } from '@millrace/async';
import { addressOf, Bus, remoteCaller, slotCount } from '@millrace/bus';
import { MillraceError } from '@millrace/model';
import { startTestNats, waitFor } from '../../../test/support/index.js';
import { DeferredReply } from './actor.js';
import { ActorHost } from './host.js';
import { silentLogger } from './logger.js';

const nats = await startTestNats();
after(() => nats.stop());

let clusters = 0;

/** A host of counters that owns every slot, and a caller on another connection. */
async function start(t, limits = {}, kind = {}) {
  const options = { servers: nats.url, prefix: `test${++clusters}` };
  const [bus, other] = [await Bus.connect(options), await Bus.connect(options)];
  const world = { lives: [], gate: deferred(), hasLease: true, seen: [] };
  const host = new ActorHost({ bus, logger: silentLogger, hasLease: () => world.hasLease, limits });
  const activate = async ({ path }) => {
    let count = 0;
    world.lives.push(`+${path}`);
    const handlers = {
      add: () => ++count,
      peek: () => count,
      echo: (value) => value,
      hold: async (value) => world.gate.promise.then(() => world.seen.push(value)),
      defer: () => new DeferredReply(world.gate.promise.then(() => 'late')),
      refuse: () => Promise.reject(new MillraceError('BAD_REQUEST', 'no')),
      crash: () => Promise.reject(new TypeError('a bug')),
    };
    return { handlers, stop: async () => void world.lives.push(`-${path}`) };
  };
  host.register({ name: 'counter', concurrent: ['peek'], activate, ...kind });
  host.own(new Set(Array.from({ length: slotCount }, (_, slot) => slot)));
  await bus.flush();
  t.after(async () => {
    world.gate.resolve();
    await host.close();
    await Promise.all([bus.close(), other.close()]);
  });
  const call = (verb, request = null, name = 'a') =>
    remoteCaller(other).call(addressOf('counter', name), verb, request, 20_000);
  return { bus, host, world, call };
}

test('messages are handled one at a time and in order, while reads and deferred replies hold nothing up', async (t) => {
  const { world, call } = await start(t);
  const late = call('defer');
  assert.equal(await call('add'), 1);
  const queued = [call('hold', 'first'), call('add'), call('hold', 'second')];
  assert.equal(await call('peek'), 1);
  world.gate.resolve();
  assert.deepEqual([await late, await Promise.all(queued), world.seen], ['late', [1, 2, 2], ['first', 'second']]);
});

test('a full mailbox refuses with a retryable error, and takes messages again once it has room', async (t) => {
  const { host, world, call } = await start(t, { mailboxBytesMax: 25_000, hostBytesMax: 40_000 });
  const load = Buffer.alloc(10_000);
  const held = [call('hold', load), call('hold', load)];
  await assert.rejects(call('hold', load), { code: 'OVERLOADED', retryable: true, message: /mailbox of counter.a/ });
  held.push(call('hold', load, 'b'));
  await assert.rejects(call('hold', load, 'c'), { code: 'OVERLOADED', message: /node's mailbox space/ });
  const patient = retrying({ deadlineMs: 20_000 }, () => call('hold', load));
  world.gate.resolve();
  await Promise.all([...held, patient]);
  assert.deepEqual([world.seen.length, host.stats.mailboxBytes], [4, 0]);
});

test('a refusal leaves the actor running; a crash restarts it and no other', async (t) => {
  const { world, call } = await start(t);
  await Promise.all([call('add'), call('add', null, 'b')]);
  await assert.rejects(call('refuse'), { code: 'BAD_REQUEST' });
  await assert.rejects(call('constructor'), { code: 'BAD_REQUEST' });
  assert.equal(await call('add'), 2);
  await assert.rejects(call('crash'), { code: 'INTERNAL', message: 'a bug' });
  assert.deepEqual([await call('add'), await call('add', null, 'b')], [1, 2]);
  assert.deepEqual(world.lives, ['+a', '+b', '-a', '+a']);
});

test('an idle actor is passivated and comes back on demand, while a resident is kept running', async (t) => {
  const { world, call } = await start(t, { idleMs: 1 }, { residents: () => [addressOf('counter', 'r')] });
  await call('add');
  await waitFor('passivation', () => world.lives.includes('-a') && world.lives.includes('+r'));
  assert.equal(await call('add'), 1);
  assert.ok(!world.lives.includes('-r'));
});

test('at the bound on actors, a new one replaces an idle one', async (t) => {
  const { world, call } = await start(t, { actorsMax: 1 });
  await call('add');
  await retrying({ deadlineMs: 20_000 }, () => call('add', null, 'b'));
  await waitFor('the first to stop', () => world.lives.includes('-a'));
});

test('an actor that is slow to stop is told when its successor waits', async (t) => {
  const steps = [];
  const stop = async (wanted) => {
    steps.push('stopping');
    if (steps.length === 1) await wanted;
    steps.push('stopped');
  };
  const activate = async ({ retire }) => ({ handlers: { retire: () => retire() ?? 'bye', peek: () => steps }, stop });
  const { call } = await start(t, {}, { activate });
  await call('retire');
  await waitFor('the stop to begin', () => steps.length > 0);
  assert.deepEqual(steps, ['stopping']);
  assert.deepEqual(await call('peek'), ['stopping', 'stopped']);
});

test('nothing is served without the lease, or after the slot has gone', async (t) => {
  const { bus, host, world, call } = await start(t);
  await call('add');
  world.hasLease = false;
  await assert.rejects(call('peek'), { code: 'UNAVAILABLE', message: /lease/ });
  world.hasLease = true;
  assert.equal(await call('peek'), 1);
  host.own(new Set());
  // A request that reaches NATS before the host's unsubscribing does is dropped, and would wait for its time limit.
  await bus.flush();
  await assert.rejects(call('peek'), { retryable: true });
});

test("requests and replies may exceed NATS's payload limit, up to their own", async (t) => {
  const { call } = await start(t);
  const large = Buffer.alloc(5_000_000, 'millrace');
  assert.ok(large.equals(await call('echo', large)));
  await assert.rejects(call('echo', Buffer.alloc(50 * 2 ** 20)), { code: 'LIMIT_EXCEEDED' });
});

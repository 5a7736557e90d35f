import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { Bus, ensureStream } from '@millrace/bus';
import { MillraceError } from '@millrace/model';
import { startTestNats } from '../../../../test/support/index.js';
import { FencedLog } from './fenced-log.js';

const nats = await startTestNats();
const bus = await Bus.connect({ servers: nats.url });
await ensureStream(bus, { name: 'logs', subjects: ['log.*'], replicas: 1 });
after(() => bus.close().then(() => nats.stop()));

const { signal } = new AbortController();
const claim = async (name, through = bus) =>
  FencedLog.claim(through, { stream: 'logs', subject: `log.${name}` }, signal);
const commitOf = (offset, bytes = 10) => {
  const segments = [
    { offset, count: 1, time: 0, schema: 0, partition: 0, kinds: null, batch: Buffer.alloc(bytes, offset) },
  ];
  return { offset, count: 1, time: 0, segments, writers: [], marks: [], start: null };
};

async function commitsOf(name) {
  const { log, claim: end } = await claim(name);
  const commits = [];
  for await (const { commit } of log.entries(0, end.sequence, 0)) if (commit) commits.push(commit);
  return commits;
}

/** The bus, with `meddle` standing in for each append to a log. */
function meddling(meddle) {
  const exchange = (subject, ...rest) => {
    const send = () => bus.exchange(subject, ...rest);
    return subject.startsWith('log.') ? meddle(send) : send();
  };
  const own = (name) => (typeof bus[name] === 'function' ? bus[name].bind(bus) : bus[name]);
  return new Proxy(bus, { get: (_, name) => (name === 'exchange' ? exchange : own(name)) });
}

test('an owner cannot commit once a second has claimed the log', async () => {
  const { log: first } = await claim('two');
  await first.append(commitOf(0));
  const { log: second } = await claim('two');
  await assert.rejects(first.append(commitOf(7)), /another owner has claimed log.two/);
  await second.append(commitOf(1));
  await assert.rejects(first.append(commitOf(8)), /another owner/);
  assert.deepEqual(
    (await commitsOf('two')).map(({ offset }) => offset),
    [0, 1],
  );
});

test('an append whose acknowledgement is lost is found at the tail, and not repeated', async () => {
  let appends = 0;
  const loseEveryOther = async (send) => {
    const reply = await send();
    if (++appends % 2 === 1) throw new MillraceError('TIMEOUT', 'lost');
    return reply;
  };
  const { log } = await claim('lost', meddling(loseEveryOther));
  const commits = [commitOf(0), commitOf(1, 3_000_000), commitOf(2)];
  for (const commit of commits) await log.append(commit);
  assert.deepEqual(await commitsOf('lost'), commits);
});

test('a commit that is cut off between its parts counts for nothing', async () => {
  let appends = 0;
  const dieAtTheFifth = (send) => (++appends === 5 ? Promise.reject(new MillraceError('CLOSED', 'died')) : send());
  const { log } = await claim('torn', meddling(dieAtTheFifth));
  await log.append(commitOf(0));
  await assert.rejects(log.append(commitOf(9, 3_000_000)), /died/);
  await (await claim('torn')).log.append(commitOf(1));
  assert.deepEqual(await commitsOf('torn'), [commitOf(0), commitOf(1)]);
});

test('trimming keeps the newest message, so the fence holds', async () => {
  const { log: first } = await claim('trim');
  const { log: second } = await claim('trim');
  await second.append(commitOf(0));
  await second.trim(Number.MAX_SAFE_INTEGER);
  await assert.rejects(first.append(commitOf(7)), /another owner/);
  await second.append(commitOf(1));
  assert.deepEqual(
    (await commitsOf('trim')).map(({ offset }) => offset),
    [0, 1],
  );
});

test('a message that is missing from the middle is reported', async () => {
  const { log } = await claim('gap');
  const { sequence } = await log.append(commitOf(0));
  await log.append(commitOf(1));
  await bus.request('$JS.API.STREAM.MSG.DELETE.logs', Buffer.from(JSON.stringify({ seq: sequence })), 5000);
  await assert.rejects(commitsOf('gap'), { code: 'DATA_DAMAGED' });
});

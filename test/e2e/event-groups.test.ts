import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { TableWriter } from '@millrace/access';
import { ParsedEvent } from '../../libs/cluster/src/ingest/event.js';
import { writeEvents } from '../../libs/cluster/src/ingest/event-writes.js';
import { collect, startTestCluster } from '../support/cluster.js';
import { seededRandom } from '../support/index.js';
import { connectRaw } from '../support/raw.js';

const cluster = await startTestCluster();
const raw = await connectRaw(cluster.nats.url);
after(() => raw.close().finally(() => cluster.stop()));

/** Events of one to four rows, at sequences with gaps. Some rows cannot be read, and never leave the ingest actor. */
function eventsOf(random, rowOf) {
  let [sequence, n] = [0, 0];
  return Array.from({ length: 300 }, () => {
    sequence += 1 + random.below(5);
    const rows = Array.from({ length: 1 + random.below(4) }, () => (random.chance(0.1) ? 'unread' : rowOf(n++)));
    return { sequence, rows };
  });
}

/** One life of an ingest actor, which reads the events in batches of any size. Returns what the writer refused. */
async function ingest(name, events, random) {
  const writer = new TableWriter(await raw.table(name), { id: 'events:test' });
  const { codec } = writer.ref;
  const parsed = events.map(({ sequence, rows }) => {
    const message = { sequence, time: 0, data: Buffer.from(JSON.stringify(rows)), header: () => undefined };
    return new ParsedEvent(message, codec, { id: 'test', base: 0, restoredUpTo: 0, large: [] });
  });
  const outcomes = [];
  while (parsed.length > 0) {
    const slice = parsed.splice(0, 1 + random.below(60)).reduce((slice, event) => event.read(slice), undefined);
    outcomes.push(...writeEvents(writer, codec, slice));
  }
  return (await Promise.all(outcomes)).flat().map(({ id, error, payload }) => [id, error.code, JSON.parse(payload)]);
}

/** Each life replays the earlier ones' events and goes further. `refusalOf` gives the code for a row that is refused. */
async function replay(name, events, random, refusalOf) {
  const refusals = events.map(({ sequence, rows }) =>
    rows.flatMap((row, index) => {
      const code = row !== 'unread' && refusalOf(row);
      return code ? [[`test-${sequence}-${index}`, code, row]] : [];
    }),
  );
  for (const count of [70, 150, 220, 300, 300]) {
    if (count === 220) await cluster.sql(`ALTER TABLE ${name} SET ('bucket.num' = '2')`);
    assert.deepEqual(await ingest(name, events.slice(0, count), random), refusals.slice(0, count).flat());
  }
  return refusals.flat();
}

test('events that are replayed in other groups, across a rescale, apply once and keep their refusals', async () => {
  await cluster.sql(`CREATE TABLE sums (id STRING PRIMARY KEY NOT ENFORCED, n TINYINT, trail STRING) WITH (
    'bucket.num' = '3', 'table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum', 'fields.trail.agg' = 'listagg')`);
  const random = seededRandom(11);
  const longKey = 'k'.repeat(2000);
  const events = eventsOf(random, (n) => ({
    id: random.chance(0.03) ? longKey : `key ${random.below(8)}`,
    n: random.below(160) - 60,
    trail: `${n}`,
  }));
  const model = new Map();
  const refusals = await replay('sums', events, random, ({ id, n, trail }) => {
    if (id === longKey) return 'KEY_TOO_LARGE';
    const old = model.get(id);
    if (old && (old.n + n > 127 || old.n + n < -128)) return 'OUT_OF_RANGE';
    model.set(id, old ? { id, n: old.n + n, trail: `${old.trail},${trail}` } : { id, n, trail });
    return undefined;
  });
  assert.equal(new Set(refusals.map(([, code]) => code)).size, 2);
  const stored = await collect(cluster.client.table('sums').scan());
  assert.deepEqual(new Map(stored.map((row) => [row.id, row])), model);
});

test('so do those of a log table without a key, whose positions pick the bucket', async () => {
  await cluster.sql("CREATE TABLE notes (n INT, part STRING) PARTITIONED BY (part) WITH ('bucket.num' = '3')");
  const random = seededRandom(12);
  const longPart = 'p'.repeat(300);
  const events = eventsOf(random, (n) => ({ n, part: random.chance(0.01) ? longPart : 'a' }));
  const refusals = await replay('notes', events, random, ({ part }) => part === longPart && 'INVALID_PARTITION');
  assert.ok(refusals.length > 0);
  const stored = await collect(cluster.client.table('notes').scan());
  assert.deepEqual(
    stored.sort((left, right) => left.n - right.n),
    events.flatMap(({ rows }) => rows).filter(({ part }) => part === 'a'),
  );
});

/** The other end of `startProber`. It sends on a schedule and never waits for an answer first, so a pause counts in full. */
import assert from 'node:assert/strict';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { createInbox, type Subscription } from 'nats';
import { codesOf, digester, digestOfCodes, rowMaker } from '../data.js';
import { paced, range } from '../measure.js';
import { connectPlain, jsonOf, subjectOf } from './client.js';

const connection = await connectPlain(process.argv[2]);
const timeout = 60_000;
/** Polling more often would itself take much of the node's time. */
const pollMs = 5;

/** What the pipe has read. */
let pipe: { count: number; sums: Map<number, number>; subscription: Subscription };

const commands = {
  /** Starts the least that any reader of events must do: it pulls, parses the JSON and sums by key in a Map. */
  async startPipe({ stream }) {
    const { consumers } = await connection.jetstreamManager();
    const { name } = await consumers.add(stream, { ack_policy: 'none', mem_storage: true });
    const [inbox, batch, sums] = [createInbox(), 2048, new Map()];
    const pull = () => connection.publish(`$JS.API.CONSUMER.MSG.NEXT.${stream}.${name}`, `${batch}`, { reply: inbox });
    const callback = (_, message) => {
      if (message.data.length === 0) return;
      const { id, total0 } = JSON.parse(message.string());
      sums.set(id, (sums.get(id) ?? 0) + total0);
      if (++pipe.count % batch === 0) pull();
    };
    pipe = { count: 0, sums, subscription: connection.subscribe(inbox, { callback }) };
    pull();
    pull();
  },

  /** Waits until the pipe has read `count` events, and gives the count of their keys. */
  async awaitPipe({ count }) {
    while (pipe.count < count) await sleep(1);
    return pipe.sums.size;
  },

  stopPipe: () => pipe.subscription.unsubscribe(),

  /** Answers lookups and writes as Millrace does, from a Map that starts with a row for each key. */
  async serveMap({ lookup, write, table, keyCount }) {
    const rowOf = rowMaker(table);
    const rows = new Map(range(0, keyCount).map((id) => [id, rowOf(id, id)]));
    const answer = (subject, replyTo) =>
      connection.subscribe(subject, {
        callback: (_, message) => void message.respond(jsonOf(replyTo(JSON.parse(message.string())))),
      });
    answer(lookup, ({ id }) => ({ row: rows.get(id) ?? null }));
    answer(write, (row) => rows.set(row.id, row) && { written: 1 });
    await connection.flush();
  },

  /** Answers every request with `body`. */
  async respond({ subject, body }) {
    const payload = jsonOf(body);
    connection.subscribe(subject, { callback: (_, message) => void message.respond(payload) });
    await connection.flush();
  },

  /** The milliseconds that each key's lookup took. A row must be whole as one draw wrote it, which its `seq` names. */
  async lookups({ subject, table, keys, rate }) {
    const [times, digestOf] = [[], digester(table)];
    const lookUp = async (id: number) => {
      const [request, start] = [jsonOf({ id }), performance.now()];
      const reply = await connection.request(subject ?? subjectOf('lookup', table.name), request, { timeout });
      times.push(performance.now() - start);
      const { row } = reply.json<{ row: { id: number; seq: number } }>();
      assert.ok(row, reply.string());
      assert.equal(digestOf(row), digestOfCodes(codesOf(table, subject ? row.id : id, row.seq)), reply.string());
    };
    await paced(keys.length, rate, 1, (from, to) => Promise.all(keys.slice(from, to).map(lookUp)));
    return times;
  },

  /** The milliseconds from publishing an event under each new key until a lookup finds that key in the sink. */
  async freshness({ source, sink, firstKey, count, rate }) {
    const [times, waiting, rowOf] = [[], new Map<number, number>(), rowMaker(source)];
    const publish = (id: number) => {
      waiting.set(id, performance.now());
      connection.publish(subjectOf('events', source.name), jsonOf(rowOf(id, id)));
    };
    const poll = async () => {
      for (; times.length < count; await sleep(pollMs)) {
        // The oldest few are enough, since events are applied in order.
        const keys = [...waiting.keys()].slice(0, 32).map((id) => ({ id }));
        if (keys.length === 0) continue;
        assert.ok(performance.now() - waiting.get(keys[0].id) < timeout, 'an event did not reach the aggregate');
        const reply = await connection.request(subjectOf('lookup', sink.name), jsonOf(keys), { timeout });
        for (const row of reply.json<{ rows: { id: number }[] }>().rows.filter(Boolean)) {
          times.push(performance.now() - waiting.get(row.id));
          waiting.delete(row.id);
        }
      }
    };
    await Promise.all([
      paced(count, rate, 1, (from, to) => range(firstKey + from, firstKey + to).map(publish)),
      poll(),
    ]);
    return times;
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const command = JSON.parse(line);
  console.log(`reply ${JSON.stringify((await commands[command.op](command)) ?? null)}`);
}
await connection.close();

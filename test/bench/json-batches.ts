import assert from 'node:assert/strict';
import { rowMaker, writerOf } from './data.js';
import { drawKeys } from './keys.js';
import { alternating, type Benchmark, lasting, pipelined, range, scaled, secondsAt, sum } from './measure.js';
import { bulk, connectBare, startRedis } from './peers/redis.js';
import { connectPlain, flood, jsonOf, subjectOf } from './plain/client.js';
import { sharedStore, targets, titled } from './race.js';
import { verifyWrites } from './store.js';
import { rateOf, timed } from './usage.js';
import { sumTable } from './writes.js';

const [keysAtFullSize, passBatches, batch, depth] = [1_000_000, 500, 1000, 8];

/** Each row adds to three sums: one row of a JSON array on `write`, or three `HINCRBY`s. Both are encoded ahead. */
export const jsonBatches: Benchmark = {
  name: 'json-batches',
  async *run({ size, rounds, distributions, has }) {
    const [store, redis] = [await sharedStore('flushing'), await startRedis()];
    const [connection, socket] = [await connectPlain(store.cluster.nats.url), await connectBare(redis.port)];
    const sides = (['millrace', 'socket'] as const).filter(has);
    for (const distribution of distributions) {
      const name = titled('Sums in JSON batches', distribution);
      const keys = drawKeys(distribution, scaled(keysAtFullSize, size), batch * scaled(passBatches, size));
      const rowOf = rowMaker(sumTable());
      const rowsOf = (index: number) =>
        range(index * batch, (index + 1) * batch).map((draw) => rowOf(keys[draw], draw));
      const adding = ({ id, ...totals }) =>
        Object.entries(totals).map(
          (total) => `*4\r\n${['HINCRBY', `s:${id}`, ...total].map(String).map(bulk).join('')}`,
        );
      const batches = range(0, keys.length / batch);
      const arrays = batches.map((index) => jsonOf(rowsOf(index)));
      const pipelines = batches.map((index) => Buffer.from(rowsOf(index).flatMap(adding).join('')));
      const attempts = {
        async millrace(seconds: number) {
          const [table, written] = [sumTable(), jsonOf({ written: batch })];
          await store.create(table);
          const pass = () =>
            flood(connection, subjectOf('write', table.name), arrays, depth, (reply) => reply.equals(written));
          const timing = await timed(`${name} millrace`, store.processes, () => lasting(seconds, pass));
          await verifyWrites(store, keys, Array(timing.result).fill(writerOf(table, keys)));
          await store.drop(table);
          return timing;
        },
        async socket(seconds: number) {
          const pass = () => pipelined(pipelines.length, 1, depth, (index) => socket.send(pipelines[index], 3 * batch));
          const timing = await timed(`${name} socket`, redis.processes, () => lasting(seconds, pass));
          const draws = range(0, keys.length).filter((draw) => keys[draw] === keys[0]);
          const expected = timing.result * sum(draws.map((draw) => rowOf(keys[0], draw).total0));
          assert.equal(Number(await redis.client.hget(`s:${keys[0]}`, 'total0')), expected);
          await redis.client.flushall();
          return timing;
        },
      };
      if (distribution === distributions[0]) for (const side of sides) await attempts[side](0.001);
      for (const side of alternating(sides, rounds)) {
        const timing = await attempts[side](secondsAt(size));
        yield {
          name,
          side,
          unit: 'rows/s',
          ...rateOf(timing.result * keys.length, timing),
          ...targets(side, 'socket', 0.75, 1.5),
        };
      }
    }
    socket.close();
    await Promise.all([connection.close(), redis.stop()]);
  },
};

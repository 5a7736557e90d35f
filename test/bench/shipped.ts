import assert from 'node:assert/strict';
import { connect } from '@millrace/client';
import { startTestNats, startTestNatsCluster } from '../support/index.js';
import { spawnNode } from '../support/process.js';
import { rowMaker, tableOf } from './data.js';
import { eventColumns, eventsOf } from './events.js';
import { drawKeys } from './keys.js';
import { type Benchmark, lasting, pipelined, range, scaled, secondsAt, secondsOf } from './measure.js';
import { connectPlain, publishAll, subjectOf } from './plain/client.js';

const [passEvents, inFlight] = [10_000, 2000];

/** NATS syncs before each acknowledgement in both. */
const setUps = {
  'npm start': { servers: 1, start: () => startTestNats({ sync: true }) },
  'three replicas': { servers: 3, start: () => startTestNatsCluster({ sync: true }) },
};

/** Single events into a log table, until the last is visible, with the settings that users get. */
export const shipped: Benchmark = {
  name: 'shipped',
  async *run({ size, rounds }) {
    const [spec, keys] = [tableOf(eventColumns, []), drawKeys('uniform', 1_000_000, scaled(passEvents, size))];
    const [payloads, rowOf] = [eventsOf(spec, keys), rowMaker(spec)];
    for (const [setUp, { servers, start }] of Object.entries(setUps)) {
      const nats = await start();
      const node = await spawnNode(nats.url, {
        args: ['--replicas', `${servers}`],
        nodeArgs: ['--max-semi-space-size=32'],
      });
      const [client, connection] = [await connect({ servers: nats.url }), await connectPlain(nats.url.split(','))];
      const table = client.table('clicks');
      const publishers = {
        'a plain publisher': () => publishAll(connection, subjectOf('events', 'clicks'), payloads, inFlight),
        "the SDK's publish": () =>
          pipelined(keys.length, 1, inFlight, (draw) => table.publish(rowOf(keys[draw], draw))),
      };
      await client.sql(`CREATE TABLE clicks (${eventColumns.map(({ name, type }) => `${name} ${type}`)})`);
      let sent = 0;
      for (const round of range(0, rounds + 1)) {
        for (const [publisher, pass] of Object.entries(publishers)) {
          const before = sent;
          const seconds = await secondsOf(async () => {
            sent += keys.length * (await lasting(round === 0 ? 1 : secondsAt(size), pass));
            await client.sql('CALL sys.sync()');
          });
          const name = `Single events as shipped: ${setUp}, ${publisher}`;
          if (round > 0) yield { name, unit: 'events/s', samples: [(sent - before) / seconds] };
        }
      }
      assert.deepEqual((await client.sql('SELECT COUNT(*) FROM clicks')).rows, [[BigInt(sent)]]);
      await Promise.all([client.close(), connection.close(), node.stop('SIGKILL')]);
      await nats.stop();
    }
  },
};

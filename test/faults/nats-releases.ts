// Three servers of releases of NATS that differ from the pinned one. Each is built with Go at its first use.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { retrying } from '@millrace/async';
import { Bus, KeyValueStore } from '@millrace/bus';
import { collect, startTestCluster, type TestCluster } from '../support/cluster.js';
import { waitFor } from '../support/index.js';
import { load, range } from '../support/load.js';
import { natsRelease } from '../support/tools.js';

for (const version of ['2.11.11', '2.14.4']) {
  describe(`nats-server ${version}`, () => {
    let cluster: TestCluster;
    before(async () => {
      cluster = await startTestCluster({ servers: 3, replicas: 3, nats: { binary: await natsRelease(version) } });
    });
    after(() => cluster.stop());

    test('of the writers that hold one revision of a whole store, one wins, through changes of leader', async (t) => {
      const buses = await Promise.all(cluster.nats.servers.map(({ url }) => Bus.connect({ servers: url })));
      t.after(() => Promise.all(buses.map((bus) => bus.close())));
      const patiently = (attempt) => retrying({ deadlineMs: 30_000 }, attempt);
      const stores = [...buses, ...buses].map((bus) => new KeyValueStore(bus, 'fenced'));
      for (const store of stores) await patiently(() => store.ensure(3));
      let revision = await stores[0].put('first', Buffer.of(1), 0);
      const winners = ['first'];
      for (const round of range(60)) {
        const moved = round % 20 === 10 && cluster.nats.stepDown('KV_millrace__fenced');
        const write = (store, key) =>
          patiently(() => store.replaceAt(key, Buffer.from(key), revision)).then(
            (at) => [[key, at]],
            (error) => (error.code === 'VERSION_CONFLICT' ? [] : assert.fail(error)),
          );
        const won = (await Promise.all(stores.map((store, index) => write(store, `${round}.${index}`)))).flat();
        assert.equal(won.length, 1, `round ${round}: ${won}`);
        winners.push(won[0][0]);
        revision = won[0][1];
        await moved;
        assert.equal(await patiently(() => stores[0].latestRevision()), revision);
      }
      assert.deepEqual(
        (await stores[0].entries(revision)).map(([key]) => key),
        winners,
      );
    });

    test('with a server down, CREATE TABLE works or may be retried, and too many replicas stay an error', async () => {
      const { nats } = cluster;
      const five = "CREATE TABLE five (id INT) WITH ('table.replication.factor' = '5')";
      await assert.rejects(cluster.sql(five), { code: 'INVALID_OPTION' });
      await nats.settled();
      await nats.servers[2].stop();
      const create = () => cluster.sql('CREATE TABLE IF NOT EXISTS meanwhile (id INT PRIMARY KEY)');
      const isDecided = () =>
        create().then(
          () => version !== '2.11.11' || 'made',
          (error) => (!error.retryable || /until more of its servers are up/.test(error.message)) && error,
        );
      const outcome = await waitFor('an answer that is not about an election', isDecided, 120_000);
      if (version === '2.11.11' || outcome !== true) assert.equal(outcome.code, 'UNAVAILABLE', outcome);
      await nats.restart(2);
      await waitFor('the table', create, 60_000);
      await cluster.client.table('meanwhile').write({ id: 1 });
    });

    test('no event is doubled or lost when a node has started twice and NATS restarts server by server', async () => {
      const { nats } = cluster;
      await nats.settled();
      await cluster.restartNode();
      await cluster.sql("CREATE TABLE visits (lane INT, n INT) WITH ('bucket.num' = '2')");
      const stream = cluster.connection.jetstream({ timeout: 2000 });
      const publish = (lane) => (n) => {
        const send = () =>
          stream.publish('millrace.events.default.visits', JSON.stringify({ lane, n }), { msgID: `${lane}.${n}` });
        return waitFor('an acknowledgement', send, 90_000);
      };
      const events = load(range(4).map(publish));
      await events.advance(100);
      // A node of an earlier release creates the stream at every start, which moves its time of creation.
      const { config } = await nats.api('STREAM.INFO.millrace__events');
      await nats.api('STREAM.CREATE.millrace__events', config);
      for (const index of range(3)) {
        await nats.servers[index].stop();
        await nats.restart(index);
        await nats.settled();
        await events.advance(100);
      }
      await cluster.restartNode();
      const counts = await events.finish();
      await waitFor('the events', () => cluster.sql('CALL sys.sync()'), 90_000);
      const rows = await collect(cluster.client.table('visits').scan());
      assert.deepEqual(
        rows.map(({ lane, n }) => `${lane}.${n}`).sort(),
        counts.flatMap((count, lane) => range(count).map((n) => `${lane}.${n}`)).sort(),
      );
    });
  });
}

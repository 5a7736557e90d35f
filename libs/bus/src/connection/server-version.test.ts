import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startTestNats, waitFor } from '../../../../test/support/index.js';
import { Link } from '../../../../test/support/link.js';
import { ensureStream } from '../jetstream/streams.js';
import { Bus } from './bus.js';

test('a bus that is reconnecting still knows its version of NATS, and a replicated stream may be tried again', async (t) => {
  const nats = await startTestNats();
  const link = await Link.to([nats.port]);
  const bus = await Bus.connect({ servers: link.url });
  t.after(async () => {
    await bus.close();
    link.close();
    await nats.stop();
  });
  link.cut();
  await waitFor('the client to forget its server', () => bus.connection.info === undefined);
  await assert.rejects(ensureStream(bus, { name: 'three', subjects: ['three'], replicas: 3 }), { code: 'UNAVAILABLE' });
  assert.equal(bus.serverVersion, nats.version);
});

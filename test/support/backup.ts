import { backUp, restore } from '@millrace/backup';
import { Bus } from '@millrace/bus';
import { connect } from '@millrace/client';
import { collect, type TestCluster } from './cluster.js';

export const sourceOf = (bytes: Uint8Array) => ({
  name: 'b',
  open: async function* () {
    yield bytes;
  },
});

/** Reaches further clusters on the NATS server of a test's own, each under its prefix. */
export class Neighbours {
  readonly #opened = [];

  constructor(private readonly cluster: TestCluster) {}

  async at(prefix: string) {
    const options = { servers: this.cluster.nats.url, prefix };
    const [client, bus] = await Promise.all([connect(options), Bus.connect(options)]);
    this.#opened.push(client, bus);
    const notices: string[] = [];
    const site = { bus, signal: new AbortController().signal, notify: (notice) => notices.push(notice) };
    return {
      client,
      site,
      notices,
      backUp: async (flags = {}) => sourceOf(Buffer.concat(await collect(backUp({ ...site, ...flags })))),
      restore: (source, flags = {}) => restore({ ...site, ...flags }, source),
      addNode: (flags = {}) => this.cluster.addNode({ prefix, ...flags }),
      sql: async (text: string) => (await client.sql(text, { mode: 'batch' })).rows,
    };
  }

  async close(): Promise<void> {
    await Promise.all(this.#opened.splice(0).map((each) => each.close()));
  }
}

import assert from 'node:assert/strict';
import type { Client } from '@millrace/client';
import { buckets, digester, rowMaker, type TableSpec, type Writer } from './data.js';
import { watchJobStorage } from './job-storage.js';
import { paced, pipelined, range } from './measure.js';
import { connectSdk, type Durability, startMillrace } from './millrace.js';
import type { Job, Stack } from './store.js';

/** As docs/sdk.md advises: arrays of a thousand rows, and several calls under way. */
const [batch, depth] = [1000, 8];
const prefixesInFlight = 1024;

function ddlOf({ name, columns, key, autoIncrement, options }: TableSpec): string {
  const elements = columns.map(({ name, type }) => `${name} ${type}`);
  if (key.length > 0) elements.push(`PRIMARY KEY (${key}) NOT ENFORCED`);
  const settings = Object.entries({
    ...options,
    ...Object.fromEntries(columns.map(({ name, agg }) => [`fields.${name}.agg`, agg])),
    'bucket.num': buckets,
    'bucket.key': key[0],
    'auto-increment.fields': autoIncrement,
  }).filter(([, value]) => value !== undefined);
  return `CREATE TABLE ${name} (${elements}) WITH (${settings.map(([name, value]) => `'${name}' = '${value}'`)})`;
}

/** The rows of a writer's `from`th to `to`th draws. */
function batcher({ table, keys, columns, first, step }: Writer): (from: number, to: number) => object[] {
  const rowOf = rowMaker(table, [...columns]);
  return (from, to) => {
    const rows = [];
    for (let draw = first + from * step; rows.length < to - from; draw += step) rows.push(rowOf(keys[draw], draw));
    return rows;
  };
}

const drawCount = ({ keys, first, step }: Writer) => Math.ceil((keys.length - first) / step);

/** Millrace through its SDK, in this process. */
export class MillraceStore implements Stack {
  readonly #clients: Client[];

  static async start(durability: Durability, nodeArgs: string[] = [], args: string[] = []): Promise<MillraceStore> {
    return new MillraceStore(await startMillrace(durability, nodeArgs, args));
  }

  private constructor(readonly cluster: Awaited<ReturnType<typeof startMillrace>>) {
    this.#clients = [cluster.client];
  }

  get processes() {
    return this.cluster.processes;
  }

  async sql(text: string) {
    return (await this.cluster.client.sql(text)).rows;
  }

  /** Returns once every bucket is active. */
  async create(table: TableSpec) {
    await this.sql(ddlOf(table));
    await this.#table(table).changes({ from: 'latest' }).ready;
  }

  async drop({ name }: TableSpec) {
    await this.sql(`DROP TABLE ${name}`);
  }

  stage() {}

  async flush({ name }: TableSpec) {
    await this.sql(`CALL sys.maintain('${name}')`);
  }

  async write(writers: Writer[]) {
    while (this.#clients.length < writers.length) this.#clients.push(await connectSdk(this.cluster.nats.url));
    const write = (writer: Writer, index: number) => {
      const [table, rowsOf] = [this.#clients[index].table(writer.table.name), batcher(writer)];
      return pipelined(drawCount(writer), batch, depth, (from, to) => table.write(rowsOf(from, to)));
    };
    await Promise.all(writers.map(write));
  }

  /** Writes at `rate` rows a second, whether or not the earlier rows have been acknowledged. */
  async writePaced(writer: Writer, rate: number) {
    const [table, rowsOf] = [this.#table(writer.table), batcher(writer)];
    await paced(drawCount(writer), rate, 10, (from, to) => table.write(rowsOf(from, to)));
  }

  async lookup(spec: TableSpec, keys: Uint32Array, step = 1) {
    const asker = { table: spec, keys, columns: range(0, spec.key.length), first: 0, step };
    const [table, keysOf, digestOf] = [this.#table(spec), batcher(asker), digester(spec)];
    let digest = 0;
    await pipelined(drawCount(asker), batch, depth, async (from, to) => {
      for (const row of await table.lookupMany(keysOf(from, to))) if (row) digest = (digest + digestOf(row)) | 0;
    });
    return digest;
  }

  async prefix(spec: TableSpec, keys: Uint32Array) {
    const [table, digestOf] = [this.#table(spec), digester(spec)];
    let digest = 0;
    await pipelined(keys.length, 1, prefixesInFlight, async (draw) => {
      for (const row of await table.prefix({ id: keys[draw] })) digest = (digest + digestOf(row)) | 0;
    });
    return digest;
  }

  async resolve(spec: TableSpec, keys: Uint32Array, keyCount: number) {
    const [table, keysOf] = [this.#table(spec), batcher({ table: spec, keys, columns: [0], first: 0, step: 1 })];
    const ids = new Int32Array(keyCount);
    await pipelined(keys.length, batch, depth, async (from, to) => {
      let draw = from;
      for (const row of await table.resolveMany(keysOf(from, to))) {
        const [key, id] = [keys[draw++], row[spec.autoIncrement] as number];
        if (ids[key] !== 0 && ids[key] !== id) assert.fail(`key ${key} has two ids`);
        ids[key] = id;
      }
    });
    return new Set(Array.from(keys, (key) => ids[key])).size;
  }

  async read(spec: TableSpec, columns: number[], count: number) {
    const [names, digestOf] = [columns.map((index) => spec.columns[index].name), digester(spec, columns)];
    let [digest, left] = [0, count];
    for await (const { row } of this.#table(spec).changes({ from: 'earliest', columns: names })) {
      digest = (digest + digestOf(row)) | 0;
      if (--left === 0) break;
    }
    return digest;
  }

  async count(spec: TableSpec) {
    let count = 0;
    for await (const _ of this.#table(spec).scan({ columns: ['id'] })) count++;
    return count;
  }

  async startJob(sql: string): Promise<Job> {
    const storage = await watchJobStorage(this.cluster);
    const [[name]] = await this.sql(sql);
    await this.sync();
    return { storage, caughtUp: () => this.sync(), stop: async () => void (await this.sql(`STOP JOB '${name}'`)) };
  }

  async sync() {
    await this.sql('CALL sys.sync()');
  }

  async stop() {
    await Promise.all(this.#clients.slice(1).map((client) => client.close()));
    await this.cluster.stop();
  }

  #table({ name }: TableSpec) {
    return this.cluster.client.table(name);
  }
}

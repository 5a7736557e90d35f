import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { tempDir } from '../../support/temp-dir.js';
import type { TableSpec } from '../data.js';
import { Driver } from '../driver.js';
import type { Job, Stack } from '../store.js';
import { clientSettings, type FlussProcesses, FlussStore, launchFluss } from './fluss.js';
import { javaArgs } from './java.js';

export type JoinKind = 'delta' | 'stateful';

const stallMsMax = 180_000;
const quietMs = 1000;
const hosts = [
  'rest.address',
  'rest.bind-address',
  'jobmanager.bind-host',
  'taskmanager.host',
  'taskmanager.bind-host',
];

const settingsOf = (kind: JoinKind) => ({
  ...Object.fromEntries(hosts.map((name) => [name, '127.0.0.1'])),
  'parallelism.default': 2,
  'pipeline.object-reuse': true,
  'restart-strategy.type': 'none',
  'metrics.reporter.counts.factory.class': 'RecordCounts',
  'execution.checkpointing.interval': '1min',
  'execution.checkpointing.incremental': true,
  'execution.checkpointing.dir': pathToFileURL(tempDir()).href,
  'state.backend.type': 'rocksdb',
  'state.backend.rocksdb.use-bloom-filter': true,
  'taskmanager.memory.managed.size': '1gb',
  'table.optimizer.delta-join.strategy': kind === 'delta' ? 'FORCE' : 'NONE',
  // The default of 100 lookups in flight would leave Fluss's client no batches to form.
  'table.exec.async-lookup.buffer-capacity': 8192,
  // The sink has the join's own key, so it needs no state to put updates in order.
  'table.exec.sink.upsert-materialize': 'NONE',
});

/** Fluss, and a Flink cluster in one more JVM, which is the least memory that Flink can run in. */
export class FlinkStack extends FlussStore implements Stack {
  #hasCatalog = false;

  static async launch(kind: JoinKind, moreSettings = {}): Promise<FlinkStack> {
    const flinkArgs = await javaArgs('flink', '2g', 'FlinkDriver');
    return new FlinkStack(await launchFluss(), new Driver('java', flinkArgs), kind, moreSettings);
  }

  private constructor(
    fluss: FlussProcesses,
    private readonly flink: Driver,
    private readonly kind: JoinKind,
    moreSettings: object,
  ) {
    super({ ...fluss, servers: { ...fluss.servers, flink } });
    // If this fails, so does the next command.
    flink.ask('open', { settings: { ...settingsOf(kind), ...moreSettings } }).catch(() => undefined);
  }

  async startJob(sql: string, sink: TableSpec): Promise<Job> {
    await this.#useCatalog();
    await this.flink.ask('start', { sql });
    const stop = async () => {
      await this.flink.ask('cancel');
      await this.#checkPlan(sql);
    };
    return { caughtUp: (count) => this.#filled(sink, count), stop };
  }

  async execute(sql: string): Promise<void> {
    await this.#useCatalog();
    await this.flink.ask('execute', { sql });
  }

  typesOf(query: string): Promise<string[]> {
    return this.flink.ask('types', { sql: query });
  }

  /**
   * Runs a job until each of its sources has read `count` rows and no operator takes any more. Gives the seconds from the
   * first row to the last, so that neither the job's start nor the wait for quiet counts, and the rows that its sink took.
   */
  async drain(sql: string, count: number): Promise<{ seconds: number; rows: number }> {
    await this.flink.ask('start', { sql });
    for (let [last, startedAt, movedAt] = ['', 0, performance.now()]; ; await sleep(50)) {
      const counts = Object.entries(await this.flink.ask<Record<string, number>>('counts'));
      const read = counts.flatMap(([name, rows]) => (name.startsWith('Source') ? rows : []));
      const now = performance.now();
      if (!read.some((rows) => rows > 0)) startedAt = now;
      if (String(counts) !== last) [last, movedAt] = [String(counts), now];
      if (read.length > 0 && read.every((rows) => rows >= count) && now - movedAt > quietMs) {
        await this.flink.ask('cancel');
        return { seconds: (movedAt - startedAt) / 1000, rows: counts.find(([name]) => /Writer|Sink/.test(name))?.[1] };
      }
      assert.ok(now - movedAt < stallMsMax, `Flink stalled at ${last}`);
      await this.flink.ask('check');
    }
  }

  /** Planning again takes time, so this waits until the job has been measured. */
  async #checkPlan(sql: string): Promise<void> {
    const plan = await this.flink.ask<string>('explain', { sql });
    const joins = plan.match(/\b\w*Join(?=\()/g);
    assert.deepEqual(joins, [this.kind === 'delta' ? 'DeltaJoin' : 'Join'], `Flink planned another join:\n${plan}`);
  }

  /** The connector takes its client's settings from each table's options. */
  override create(table: TableSpec) {
    return super.create(table, clientSettings);
  }

  async #useCatalog(): Promise<void> {
    if (this.#hasCatalog) return;
    const options = Object.entries({ type: 'fluss', 'bootstrap.servers': this.fluss.address });
    const list = options.map(([name, value]) => `'${name}' = '${value}'`);
    await this.flink.ask('execute', { sql: `CREATE CATALOG fluss WITH (${list})` });
    await this.flink.ask('execute', { sql: 'USE CATALOG fluss' });
    this.#hasCatalog = true;
  }

  /** A delta join may still have repeats to write by then, which are not held against it. */
  async #filled(sink: TableSpec, count: number): Promise<void> {
    for (let [seen, grownAt] = [0, performance.now()]; ; await sleep(50)) {
      const rows = await this.count(sink);
      if (rows >= count) return;
      if (rows > seen) [seen, grownAt] = [rows, performance.now()];
      assert.ok(performance.now() - grownAt < stallMsMax, `Flink's join stalled at ${rows} of ${count} rows`);
      await this.flink.ask('check');
    }
  }
}

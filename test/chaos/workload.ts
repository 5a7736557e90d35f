import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, connect } from '@millrace/client';
import { collect } from '../support/cluster.js';
import { seededRandom, waitFor } from '../support/index.js';
import { range, tallyTable } from '../support/load.js';
import type { Call, Outcome } from './checker.js';
import { Recorder } from './recorder.js';
import { type Changes, Reshaper } from './reshaper.js';
import { TieredLoad } from './tiered-load.js';
import { patienceMs } from './world.js';

const totals = `SELECT c.region, COUNT(*) AS orders, SUM(o.amount) AS amount
  FROM orders o JOIN customers c ON o.customer = c.id GROUP BY c.region`;

/** Short TTLs make upkeep trim logs, so that recovery needs snapshots. The journal keeps all, to be read at the end. */
const statements = [
  tallyTable('IF NOT EXISTS counters', "'bucket.num' = '6', 'table.standby.replicas' = '1', 'table.log.ttl' = '5s'"),
  "CREATE TABLE IF NOT EXISTS journal (entry STRING) WITH ('bucket.num' = '6', 'bucket.key' = 'entry')",
  `CREATE TABLE IF NOT EXISTS ids (word STRING PRIMARY KEY, id INT)
    WITH ('auto-increment.fields' = 'id', 'bucket.num' = '3', 'table.log.ttl' = '5s')`,
  "CREATE TABLE IF NOT EXISTS customers (id INT PRIMARY KEY, region INT) WITH ('bucket.num' = '3')",
  `CREATE TABLE IF NOT EXISTS orders (id INT PRIMARY KEY, customer INT, amount BIGINT)
    WITH ('bucket.num' = '3', 'table.log.ttl' = '5s')`,
  `CREATE MATERIALIZED VIEW IF NOT EXISTS totals (PRIMARY KEY (region) NOT ENFORCED) WITH ('bucket.num' = '3') AS ${totals}`,
];

const counters = range(24);
/** Between the calls of one loop. The faults are what is tested, not the throughput. */
const paceMs = 200;
/** Reshaping costs far more than writing, so the writers make room for it. */
const reshapedPaceMs = 600;
const reshapePauseMs = 8000;
const appendsInFlightMax = 16;

export interface WorkloadOptions {
  readonly database: string;
  /** Adds the tables of `TieredLoad`. */
  readonly isTiered: boolean;
  /** Rescales, tiers and alters the tables all the while. It needs `isTiered`. */
  readonly isReshaped: boolean;
  /** With a history, the workload goes on in a cluster that has been restored. */
  readonly history?: Call[];
}

/** Writers, readers, id resolution and a job, with every call on record. */
export class Workload {
  readonly calls: Call[];
  readonly #clients: Client[] = [];
  readonly #loops: { acknowledged: number; ended: Promise<void> }[] = [];
  readonly #background = new Set<Promise<unknown>>();
  readonly #abort = new AbortController();
  #recorder: Recorder;
  #tiered: TieredLoad | undefined;
  #reshaper: Reshaper | undefined;
  /** Loops that `advance` does not wait for, since they pause for long. */
  readonly #chores: Promise<void>[] = [];

  constructor(readonly options: WorkloadOptions) {
    this.calls = options.history ?? [];
  }

  get lastError(): string | undefined {
    return this.calls.findLast(({ error }) => error)?.error.message;
  }

  get changes(): Changes | undefined {
    return this.#reshaper?.changes;
  }

  async start(servers: string, seed: number): Promise<void> {
    const { database, isTiered, isReshaped, history } = this.options;
    for (const _ of range(2)) this.#clients.push(await connect({ servers, database, timeoutMs: patienceMs }));
    const [first] = this.#clients;
    this.#recorder = new Recorder(first, this.calls, history ? 'restored-' : '');
    await this.#recorder.sql(`CREATE DATABASE IF NOT EXISTS ${database}`, 'default');
    for (const statement of statements) await this.#recorder.sql(statement);
    for (const [index, client] of this.#clients.entries()) this.#work(client, index, seededRandom(seed + index + 1));
    if (isTiered) {
      this.#tiered = new TieredLoad(first, this.#recorder, seededRandom(seed + 3));
      if (!history) await this.#tiered.create(isReshaped ? '20s' : '2s');
      this.#loops.push(...this.#tiered.steps.map((step) => this.#repeat(step)));
    }
    if (isReshaped) {
      this.#reshaper = new Reshaper(first, this.#recorder, seed + 4);
    }
    if (isReshaped && !history) {
      await this.#reshaper.prepare();
      for (const step of [...this.#reshaper.steps, () => this.#query()]) this.#chore(step, reshapePauseMs);
    }
    this.#chore(
      async () => {
        const signal = AbortSignal.any([this.#abort.signal, AbortSignal.timeout(10_000)]);
        await first.sql('CALL sys.maintain()', { signal }).catch(() => undefined);
      },
      isReshaped ? 20_000 : 10_000,
    );
  }

  /** Overwrites, rescales and trims tables. */
  churn(): Promise<void> {
    return this.#tiered.churn();
  }

  /** Resolves once every loop has had more calls acknowledged, or one has failed for good. */
  async advance(): Promise<void> {
    const goals = this.#loops.map(({ acknowledged }) => acknowledged + 2);
    const hasMoved = () => this.#loops.every(({ acknowledged }, index) => acknowledged >= goals[index]);
    await waitFor('the workload to advance', () => hasMoved() || this.#recorder.hasFailed, patienceMs);
  }

  /** Stops the loops, and reads what the cluster holds. Undefined if that fails, which is then on record. */
  async finish(): Promise<Outcome | undefined> {
    this.#abort.abort();
    await Promise.all(this.#loops.map(({ ended }) => ended));
    await Promise.all([...this.#background, ...this.#chores]);
    const [client] = this.#clients;
    let outcome: Outcome | undefined;
    await this.#recorder.record('other', [], async () => {
      await this.#reshaper?.settle();
      // A log that cannot be read would keep `sync` waiting, so it is tried first.
      await collect(client.table('journal').scan());
      await this.#recorder.sql('CALL sys.sync()');
      if (!(await this.#read(client, counters))) return;
      const sorted = async (query) => (await this.#recorder.sql(query)).map(String).sort();
      const { journal = [], job = [], batch = [], slates } = (await this.#tiered?.outcome()) ?? {};
      outcome = {
        journal: [...(await collect(client.table('journal').scan())).map(({ entry }) => entry), ...journal],
        ids: (await collect(client.table('ids').scan())).map(({ word, id }) => [word, id]),
        job: [...(await sorted('SELECT * FROM totals')), ...job],
        batch: [...(await sorted(totals)), ...batch],
        ...(slates && { slates }),
        ...(this.#reshaper && { readings: await this.#reshaper.readings() }),
      };
    });
    return outcome;
  }

  /** Drops the tables, once `finish` has read them. */
  async drop(): Promise<void> {
    await this.#recorder.sql(`DROP DATABASE IF EXISTS ${this.options.database} CASCADE`, 'default');
  }

  async close(): Promise<void> {
    this.#abort.abort();
    await Promise.all(this.#clients.map((client) => client.close()));
  }

  #work(client: Client, index: number, random): void {
    const some = (count) => random.shuffled(counters).slice(0, count);
    const entries = (source, step, count) =>
      range(count).map((n) => `${this.#recorder.name}${source}${index}-${step}-${n}`);
    const append = (keys, send) =>
      this.#recorder.record('append', keys, () => send(keys.map((entry) => ({ entry }))).then(() => undefined));
    const change = (name, rows) =>
      this.#recorder.record('other', [], async () => {
        const table = client.table(name);
        await (random.chance(0.15) ? table.delete(rows.map(({ id }) => ({ id }))) : table.write(rows));
      });
    const steps = [
      async () => {
        const keys = some(6);
        const add = async () => void (await client.table('counters').write(keys.map((id) => ({ id, n: 1 }))));
        // The other client reads it back, maybe through another NATS server.
        return (await this.#recorder.record('add', keys, add)) && this.#read(this.#clients[1 - index], keys);
      },
      () => this.#read(client, some(2)),
      // These do not wait for each other, so a node that is cut off still has new rows to commit.
      async (step) => {
        const send = (rows) => client.table('journal', {}).write(rows);
        if (this.#background.size < appendsInFlightMax) this.#track(append(entries('w', step, 6), send));
        return true;
      },
      (step) => append(entries('e', step, 4), (rows) => client.table('journal').publish(rows)),
      (step) => {
        const words = range(8).map(() => `w${Math.max(0, 3 * step - random.below(30))}`);
        return this.#recorder.record('resolve', words, async () =>
          (await client.table('ids').resolveMany(words.map((word) => ({ word })))).map(({ id }) => id),
        );
      },
      () =>
        random.chance(0.25)
          ? change('customers', [{ id: random.below(20), region: random.below(5) }])
          : change(
              'orders',
              range(3).map(() => ({ id: random.below(300), customer: random.below(22), amount: random.below(1000) })),
            ),
    ];
    this.#loops.push(...steps.map((step) => this.#repeat(step)));
  }

  #read(client: Client, keys: number[]): Promise<boolean> {
    const read = async () =>
      (await client.table('counters').lookupMany(keys.map((id) => ({ id })))).map((row) => Number(row?.n ?? 0));
    return this.#recorder.record('read', keys, read);
  }

  /** Reads the counters by a query, which merges the lake with the changes that it lacks. */
  #query(): Promise<boolean> {
    return this.#recorder.record('read', counters, async () => {
      const rows = await this.#recorder.attempt('SELECT id, SUM(n) FROM counters GROUP BY id', /^VERSION_CONFLICT/);
      return counters.map((key) => Number(rows.find(([id]) => id === key)?.[1] ?? 0));
    });
  }

  #chore(step, pauseMs: number): void {
    const { signal } = this.#abort;
    const run = async () => {
      while (!signal.aborted) {
        await step();
        await sleep(pauseMs, undefined, { signal }).catch(() => undefined);
      }
    };
    this.#chores.push(run());
  }

  #repeat(step) {
    const loop = { acknowledged: 0, ended: undefined };
    loop.ended = (async () => {
      for (let count = 0; !this.#abort.signal.aborted; ) {
        const start = performance.now();
        if (await step(count++)) loop.acknowledged++;
        // A busy machine gets less work, so that leases do not run out by themselves.
        await sleep((this.options.isReshaped ? reshapedPaceMs : paceMs) + Math.min(performance.now() - start, 1000));
      }
    })();
    return loop;
  }

  #track(work: Promise<unknown>): void {
    this.#background.add(work);
    void work.then(() => this.#background.delete(work));
  }
}

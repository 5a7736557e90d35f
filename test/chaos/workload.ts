import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, connect } from '@millrace/client';
import { collect } from '../support/cluster.js';
import { seededRandom, waitFor } from '../support/index.js';
import { range, tallyTable } from '../support/load.js';
import type { Call, Outcome } from './checker.js';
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
  "CREATE TABLE IF NOT EXISTS totals (region INT PRIMARY KEY, orders BIGINT, amount BIGINT) WITH ('bucket.num' = '3')",
];

const counters = range(24);
/** Between the calls of one loop. The faults are what is tested, not the throughput. */
const paceMs = 200;
const appendsInFlightMax = 16;

/** Writers, readers, id resolution and a job, with every call on record. */
export class Workload {
  readonly calls: Call[];
  /** Sets its entries apart from those of its history. */
  readonly #name: string;
  readonly #clients: Client[] = [];
  readonly #loops: { acknowledged: number; ended: Promise<void> }[] = [];
  readonly #background = new Set<Promise<unknown>>();
  readonly #abort = new AbortController();
  #tiered: TieredLoad | undefined;
  #hasFailed = false;

  /** With a `history`, it goes on in a cluster that has been restored. */
  constructor(private readonly options: { isTiered: boolean; history?: Call[] }) {
    this.calls = options.history ?? [];
    this.#name = options.history ? 'restored-' : '';
  }

  get lastError(): string | undefined {
    return this.calls.findLast(({ error }) => error)?.error.message;
  }

  async start(servers: string, seed: number): Promise<void> {
    for (const _ of range(2)) this.#clients.push(await connect({ servers, timeoutMs: patienceMs }));
    for (const statement of statements) await this.#sql(statement);
    await waitFor(
      'the job',
      async () => (await this.#sql('SHOW JOBS')).length > 0 || this.#sql(`INSERT INTO totals ${totals}`),
      patienceMs,
    );
    for (const [index, client] of this.#clients.entries()) this.#work(client, index, seededRandom(seed + index + 1));
    if (this.options.isTiered) {
      const recorder = { name: this.#name, record: this.#record.bind(this), sql: this.#sql.bind(this) };
      this.#tiered = new TieredLoad(this.#clients[0], recorder, seededRandom(seed + 3));
      if (!this.options.history) await this.#tiered.create();
      this.#loops.push(...this.#tiered.steps.map((step) => this.#repeat(step)));
    }
    const upkeep = async () => {
      const signal = AbortSignal.any([this.#abort.signal, AbortSignal.timeout(10_000)]);
      await this.#clients[0].sql('CALL sys.maintain()', { signal }).catch(() => undefined);
      await sleep(10_000, undefined, { signal: this.#abort.signal }).catch(() => undefined);
      return true;
    };
    this.#track(this.#repeat(upkeep).ended);
  }

  /** Overwrites, rescales and trims tables. */
  churn(): Promise<void> {
    return this.#tiered.churn();
  }

  /** Resolves once every loop has had more calls acknowledged, or one has failed for good. */
  async advance(): Promise<void> {
    const goals = this.#loops.map(({ acknowledged }) => acknowledged + 2);
    const hasMoved = () => this.#loops.every(({ acknowledged }, index) => acknowledged >= goals[index]);
    await waitFor('the workload to advance', () => hasMoved() || this.#hasFailed, patienceMs);
  }

  /** Stops the loops, and reads what the cluster holds. Undefined if that fails, which is then on record. */
  async finish(): Promise<Outcome | undefined> {
    this.#abort.abort();
    await Promise.all(this.#loops.map(({ ended }) => ended));
    await Promise.all(this.#background);
    const [client] = this.#clients;
    let outcome: Outcome | undefined;
    await this.#record('other', [], async () => {
      // A log that cannot be read would keep `sync` waiting, so it is tried first.
      await collect(client.table('journal').scan());
      await this.#sql('CALL sys.sync()');
      if (!(await this.#read(client, counters))) return;
      const sorted = async (query) => (await this.#sql(query)).map(String).sort();
      const { journal = [], job = [], batch = [], slates } = (await this.#tiered?.outcome()) ?? {};
      outcome = {
        journal: [...(await collect(client.table('journal').scan())).map(({ entry }) => entry), ...journal],
        ids: (await collect(client.table('ids').scan())).map(({ word, id }) => [word, id]),
        job: [...(await sorted('SELECT * FROM totals')), ...job],
        batch: [...(await sorted(totals)), ...batch],
        ...(slates && { slates }),
      };
    });
    return outcome;
  }

  async close(): Promise<void> {
    this.#abort.abort();
    await Promise.all(this.#clients.map((client) => client.close()));
  }

  #work(client: Client, index: number, random): void {
    const some = (count) => random.shuffled(counters).slice(0, count);
    const entries = (source, step, count) => range(count).map((n) => `${this.#name}${source}${index}-${step}-${n}`);
    const append = (keys, send) =>
      this.#record('append', keys, () => send(keys.map((entry) => ({ entry }))).then(() => undefined));
    const change = (name, rows) =>
      this.#record('other', [], async () => {
        const table = client.table(name);
        await (random.chance(0.15) ? table.delete(rows.map(({ id }) => ({ id }))) : table.write(rows));
      });
    const steps = [
      async () => {
        const keys = some(6);
        const add = async () => void (await client.table('counters').write(keys.map((id) => ({ id, n: 1 }))));
        // The other client reads it back, maybe through another NATS server.
        return (await this.#record('add', keys, add)) && this.#read(this.#clients[1 - index], keys);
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
        return this.#record('resolve', words, async () =>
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
      (await client.table('counters').lookupMany(keys.map((id) => ({ id })))).map((row) => row?.n ?? 0);
    return this.#record('read', keys, read);
  }

  #repeat(step) {
    const loop = { acknowledged: 0, ended: undefined };
    loop.ended = (async () => {
      for (let count = 0; !this.#abort.signal.aborted; ) {
        const start = performance.now();
        if (await step(count++)) loop.acknowledged++;
        // A busy machine gets less work, so that leases do not run out by themselves.
        await sleep(paceMs + Math.min(performance.now() - start, 1000));
      }
    })();
    return loop;
  }

  #track(work: Promise<unknown>): void {
    this.#background.add(work);
    void work.then(() => this.#background.delete(work));
  }

  async #record(kind: Call['kind'], keys: Call['keys'], run): Promise<boolean> {
    const call: Call = { kind, keys, start: performance.now() };
    this.calls.push(call);
    try {
      call.values = await run();
    } catch ({ code = 'UNCODED', message, retryable = false }) {
      call.error = { code, message, retryable };
      this.#hasFailed ||= !retryable;
    }
    call.end = performance.now();
    return !call.error;
  }

  /** The SDK does not repeat SQL that may have reached a node; these statements bear it. */
  async #sql(text: string) {
    const deadline = performance.now() + patienceMs;
    for (;;) {
      try {
        return (await this.#clients[0].sql(text, { signal: AbortSignal.timeout(patienceMs) })).rows;
      } catch (error) {
        if (!error.retryable || performance.now() > deadline) throw error;
        await sleep(paceMs);
      }
    }
  }
}

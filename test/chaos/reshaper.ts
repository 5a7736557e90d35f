import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@millrace/client';
import { collect } from '../support/cluster.js';
import { type Random, seededRandom, waitFor } from '../support/index.js';
import type { Outcome } from './checker.js';
import type { Recorder } from './recorder.js';
import { patienceMs } from './world.js';

/** The tables that the checker checks, with the columns that the workload writes. */
const columnsOf = {
  counters: ['id', 'n'],
  journal: ['entry'],
  ids: ['word', 'id'],
  customers: ['id', 'region'],
  orders: ['id', 'customer', 'amount'],
  totals: ['region', 'orders', 'amount'],
  clicks: ['entry', 'n'],
  copies: ['entry'],
};
const tables = Object.keys(columnsOf);
const tiering = "'table.datalake.enabled' = 'true', 'table.datalake.freshness' = '60s'";
/** Longer than the TTL of the logs, which may thus lose what the lake lacks. */
const untieredMs = 6000;

/** The life of a column. Each step fails for good if the one before it was acknowledged and then lost. */
const columnSteps = [
  (name) => `ADD \`${name}\` INT`,
  (name) => `RENAME \`${name}\` TO \`${name}r\``,
  (name) => `MODIFY \`${name}r\` BIGINT`,
  (name) => `DROP \`${name}r\``,
];

/** What is known to have happened. A statement that had no answer does not count, unless its effect was seen. */
export interface Changes {
  rescales: number;
  columnAlters: number;
  optionAlters: number;
  lakeSnapshots: number;
}

/** Rescales, alters and tiers the tables that the rest of the workload writes and reads. */
export class Reshaper {
  readonly changes: Changes = { rescales: 0, columnAlters: 0, optionAlters: 0, lakeSnapshots: 0 };
  readonly #buckets = new Map<string, number>();
  readonly #columns = new Map<string, { name: string; step: number }>();
  #columnsAdded = 0;

  constructor(
    private readonly client: Client,
    private readonly recorder: Recorder,
    private readonly seed: number,
  ) {}

  /** The other tables begin to be tiered later, under faults. */
  async prepare(): Promise<void> {
    for (const table of ['counters', 'journal', 'totals'])
      await this.recorder.sql(`ALTER TABLE ${table} SET (${tiering})`);
  }

  /** Each is for a loop of its own, so a table may get all of them at once. */
  get steps() {
    return [this.#rescale, this.#alterColumn, this.#alterOptions, this.#tier].map((step, index) => {
      const random = seededRandom(this.seed + index);
      return () => step.call(this, random.pick(tables), random);
    });
  }

  /** Waits for the rescales whose statements have lost their node. Until one ends, its table refuses another count. */
  async settle(): Promise<void> {
    for (const table of tables) {
      const keep = async () =>
        this.recorder.sql(`ALTER TABLE ${table} SET ('bucket.num' = '${await this.#look(table)}')`);
      await waitFor(`the rescale of ${table}`, keep, patienceMs);
      await this.#look(table);
    }
  }

  /** Each table from its buckets, from the lake and the changes that it lacks, and then from the lake alone. */
  async readings(): Promise<Outcome['readings']> {
    const readings = {};
    for (const [table, columns] of Object.entries(columnsOf)) {
      const select = async (from) => (await this.recorder.sql(`SELECT ${columns} FROM \`${from}\``)).map(String).sort();
      const rows = await collect(this.client.table(table).scan({ columns }));
      const buckets = rows.map((row) => String(columns.map((column) => row[column]))).sort();
      readings[table] = { buckets, [table]: await select(table) };
      await this.recorder.sql(`CALL sys.tier('${table}')`);
      readings[table][`${table}$lake`] = await select(`${table}$lake`);
      const [[newest]] = await this.recorder.sql(`SELECT MAX(snapshot_id) FROM \`${table}$snapshots\``);
      this.changes.lakeSnapshots += Number(newest);
    }
    return readings;
  }

  /** The table's bucket count. One that differs from the last counts as a rescale. */
  async #look(table: string): Promise<number> {
    const { buckets } = await this.client.table(table).describe();
    if (buckets !== (this.#buckets.get(table) ?? buckets)) this.changes.rescales++;
    this.#buckets.set(table, buckets);
    return buckets;
  }

  async #rescale(table: string, random: Random): Promise<void> {
    const step = random.below(3);
    if (!(await this.recorder.record('other', [], async () => void (await this.#look(table))))) return;
    await this.recorder.change(
      `ALTER TABLE ${table} SET ('bucket.num' = '${1 + ((this.#buckets.get(table) + step) % 4)}')`,
    );
  }

  async #alterColumn(drawn: string): Promise<void> {
    // A view's columns are those of its query.
    const table = drawn === 'totals' ? 'counters' : drawn;
    const { name, step } = this.#columns.get(table) ?? {
      name: `${this.recorder.name}c${this.#columnsAdded++}`,
      step: 0,
    };
    // A statement without an answer may still take effect, so its column is left alone.
    this.#columns.delete(table);
    if (!(await this.recorder.change(`ALTER TABLE ${table} ${columnSteps[step](name)}`))) return;
    this.changes.columnAlters++;
    if (step + 1 < columnSteps.length) this.#columns.set(table, { name, step: step + 1 });
  }

  async #alterOptions(table: string, random: Random): Promise<void> {
    const settings = random.pick([
      ["'table.datalake.enabled' = 'false'", tiering],
      ["'table.standby.replicas' = '0'"],
      ["'table.standby.replicas' = '1'"],
    ]);
    for (const [index, setting] of settings.entries()) {
      await sleep(index * untieredMs);
      if (await this.recorder.change(`ALTER TABLE ${table} SET (${setting})`)) this.changes.optionAlters++;
    }
  }

  async #tier(table: string, random: Random): Promise<void> {
    await this.recorder.change(`CALL sys.${random.chance(0.25) ? 'compact' : 'tier'}('${table}')`);
  }
}

import assert from 'node:assert/strict';
import { compareValues, isKeyTable, type Row } from '@millrace/model';
import { bindInsert, bindQuery, parseQuery, parseScript } from '@millrace/sql';
import { type Random, seededRandom } from '../../../../test/support/random.js';
import { interpret } from '../../../sql/src/testing/interpreter.js';
import { planQuery } from '../plan/results.js';
import { planInsert } from '../plan/sinks.js';
import { MemoryJob } from './memory-job.js';
import { type Change, MemoryTables } from './memory-tables.js';

/** For each table, the maker of a random row. `serial` counts the rows that have been made. */
export type RowMakers = Readonly<Record<string, (random: Random, serial: number) => Row>>;

/** Tables in memory, and one job over them. Users have the function `twice`. */
export class Scenario {
  readonly random: Random;
  readonly tables: MemoryTables;
  readonly options;
  #serial = 0;

  constructor(
    ddl: string,
    private readonly makers: RowMakers = {},
    readonly seed = 1,
  ) {
    this.random = seededRandom(seed);
    this.tables = new MemoryTables(this.random);
    for (const { name, spec } of parseScript(ddl)) this.tables.create(name.name, spec);
    const twice = { name: 'twice', module: 'twice.js', type: { kind: 'BIGINT' } };
    const catalog = {
      table: (_database, name) => this.tables.tableById(name),
      userFunction: (_database, name) => (name === 'twice' ? twice : undefined),
    };
    this.options = { database: 'db', catalog };
  }

  planOf(sql: string, nowMs?: number) {
    return bindQuery(parseQuery(sql), { ...this.options, nowMs }).plan;
  }

  start(sql: string, settings = {}): Promise<MemoryJob> {
    const { stages, key } = planQuery(this.planOf(sql), settings);
    return new MemoryJob(this.tables, stages, this.random, key).restart();
  }

  /** The job's output is what it would write to its sink. */
  startInsert(sql: string): Promise<MemoryJob> {
    const { plan } = planInsert(bindInsert(parseScript(sql)[0], this.options), { trustsKey: false });
    return new MemoryJob(this.tables, plan.stages, this.random).restart();
  }

  /** A few inserts, updates and deletes of one table. */
  change(table = this.random.pick(Object.keys(this.makers)), deleteChance = 0.3): Change[] {
    const { random } = this;
    const deletes = isKeyTable(this.tables.tableById(table));
    const changes = Array.from({ length: 1 + random.below(4) }, (): Change => {
      const row = this.makers[table](random, this.#serial++);
      return [deletes && random.chance(deleteChance) ? 'delete' : 'upsert', row];
    });
    this.tables.commit(table, ...changes);
    return changes;
  }

  /** What the plain interpreter of plans makes of the tables as they are. */
  interpreted(sql: string): Row[] {
    return interpret(
      this.planOf(sql),
      new Map(Object.keys(this.makers).map((name) => [name, this.tables.rowsOf(name)])),
    );
  }

  /**
   * Starts a job on tables that have rows, and goes on changing them while its actors step, restart and crash. Whenever
   * it has caught up, it must have the model's rows. In the end every row is deleted, which must leave no state.
   */
  async check(sql: string, model = (): Row[] => this.interpreted(sql)): Promise<MemoryJob> {
    const { random, tables } = this;
    for (let left = 8; left > 0; left--) this.change();
    const job = await this.start(sql);
    const compare = async (when: string): Promise<void> => {
      await job.drain();
      assertSameRows(job.rows, model(), `${sql}\nwith seed ${this.seed}, ${when}`);
    };
    for (let round = 0; round < 2; round++) {
      for (let left = 24; left > 0; left--) {
        if (random.chance(0.5)) this.change(undefined, round === 0 ? 0.15 : 0.5);
        else await job.stepAtRandom();
      }
      await compare(`in round ${round}`);
    }
    const keyed = Object.keys(this.makers).filter((name) => isKeyTable(tables.tableById(name)));
    for (const name of keyed) tables.commit(name, ...tables.rowsOf(name).map((row): Change => ['delete', row]));
    await job.restart();
    await compare('after the last delete');
    // An aggregate without keys keeps its row.
    const hasTotal = job.stages.some(({ head }) => head.kind === 'aggregate' && head.keys.length === 0);
    if (keyed.length === Object.keys(this.makers).length && !hasTotal && job.rows.length === 0)
      assert.deepEqual(job.entries, []);
    return job;
  }
}

export function assertSameRows(actual: readonly Row[], expected: readonly Row[], context = ''): void {
  const sorted = (rows: readonly Row[]): Row[] => rows.map((row) => row.map(plain)).sort(compareValues);
  try {
    assert.deepEqual(sorted(actual), sorted(expected));
  } catch (error) {
    error.message = `${context}\n${error.message}`;
    throw error;
  }
}

function plain(value) {
  return value instanceof Uint8Array ? Buffer.from(value).toString('hex') : value;
}

/** A value, or at times NULL. */
export function orNull<T>(random: Random, value: T): T | null {
  return random.chance(0.15) ? null : value;
}

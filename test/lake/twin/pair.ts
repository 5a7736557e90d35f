import assert from 'node:assert/strict';
import { range } from '../../support/load.js';
import type { Random } from '../../support/random.js';
import { sorted } from '../support.js';
import { type Column, columnOf, queryOn, types } from './columns.js';

export interface Shape {
  readonly isKeyed: boolean;
  readonly isPartitioned: boolean;
}

/** The table `t`, which is tiered, and a twin that never is. What only the lake can do, plain statements do to the twin. */
export class Pair {
  /** Key and partition columns come first, and stay. */
  columns: Column[];
  readonly key: readonly Column[];
  readonly partition: readonly Column[];
  twin: string;
  /** Oldest first, each with an untiered copy of the rows that it names. */
  tags: { name: string; copy: string }[] = [];
  isTiered = false;
  hasBeenTiered = false;
  /** The lake alone has some rows of a log table. */
  isTrimmed = false;
  /** The lake keeps rows that have expired. */
  hasExpired = false;
  rescales = 0;
  /** Every statement so far. */
  readonly script: string[] = [];
  #names = 0;

  constructor(
    private readonly session: { sql(text: string): Promise<{ rows: unknown[][] }> },
    readonly random: Random,
    readonly shape: Shape,
  ) {
    const scalars = types.filter(({ isScalar }) => isScalar);
    this.partition = range(shape.isPartitioned ? random.pick([1, 1, 2]) : 0).map(() => {
      const type = random.pick(scalars);
      const places = random.shuffled(range(type.values.length));
      const some = (all) => all && places.slice(0, 3).map((place) => all[place]);
      return columnOf(this.name('p'), { ...type, values: some(type.values), texts: some(type.texts) });
    });
    this.key = range(random.pick([1, 2])).map(() => columnOf(this.name('k'), random.pick(scalars)));
    this.columns = [
      ...this.key,
      ...this.partition,
      ...range(10).map(() => columnOf(this.name('v'), random.pick(types))),
    ];
  }

  name(prefix: string): string {
    return `${prefix}${++this.#names}`;
  }

  get fixed(): number {
    return this.key.length + this.partition.length;
  }

  async sql(text: string): Promise<unknown[][]> {
    this.script.push(`${text};`);
    return (await this.session.sql(text)).rows;
  }

  /** Runs a statement with `$t` for its table on both, which must count the same rows. */
  async both(text: string): Promise<void> {
    assert.deepEqual(await this.sql(text.replaceAll('$t', 't')), await this.sql(text.replaceAll('$t', this.twin)));
  }

  async create(table: string, options: readonly string[] = []): Promise<string> {
    const list = (columns) => columns.map(({ name }) => name).join(', ');
    const columns = this.columns.map(({ name, type }) => `${name} ${type.name}`);
    if (this.shape.isKeyed) columns.push(`PRIMARY KEY (${list([...this.key, ...this.partition])}) NOT ENFORCED`);
    const partitioning = this.shape.isPartitioned ? `PARTITIONED BY (${list(this.partition)})` : '';
    await this.sql(
      `CREATE TABLE ${table} (${columns.join(', ')}) ${partitioning} WITH (${["'table.log.ttl' = '0'", ...options].join(', ')})`,
    );
    return table;
  }

  /** A new untiered table with the rows of these queries. */
  async copy(...queries: string[]): Promise<string> {
    const table = await this.create(this.name('twin'), ["'bucket.num' = '1'"]);
    for (const query of queries) await this.sql(`INSERT INTO ${table} ${query}`);
    return table;
  }

  /** A VALUES list. Columns in `pinned` have that value in every row. */
  rows(columns = this.columns, pinned = new Map<Column, string>()): string {
    const { random } = this;
    const cell = (column) =>
      pinned.get(column) ??
      (this.columns.indexOf(column) >= this.fixed && random.chance(0.2)
        ? `CAST(NULL AS ${column.type.name})`
        : random.pick(column.values));
    // Many equal values make a file use a dictionary and a bloom filter.
    const count = random.pick([1, 4, 12, 40]);
    return `VALUES ${range(count)
      .map(() => `(${columns.map(cell).join(', ')})`)
      .join(', ')}`;
  }

  /** The whole of both, and the results of some queries. Each side is a table's name or a subquery. */
  async compare(actual = 't', expected = this.twin, queries = 2): Promise<void> {
    await this.agree(
      ['SELECT * FROM $t', ...range(queries).map(() => queryOn(this.random, this.columns))],
      actual,
      expected,
    );
  }

  async agree(queries: readonly string[], actual = 't', expected = this.twin): Promise<void> {
    for (const query of queries) {
      const [ours, theirs] = [actual, expected].map((table) => query.replaceAll('$t', () => table));
      assert.deepEqual(sorted(await this.sql(ours)), sorted(await this.sql(theirs)));
      this.script.length -= 2;
    }
  }
}

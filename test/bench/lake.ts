import assert from 'node:assert/strict';
import { availableParallelism } from 'node:os';
import { DuckDBInstance } from '@duckdb/node-api';
import type { Row } from '@millrace/model';
import { type PaimonTable, type ReadRequest, Warehouse } from '@millrace/paimon';
import { openFileStore } from '@millrace/storage';
import { BIGINT, define, INT, inserts, STRING, VARIANT } from '../../libs/paimon/src/testing/tables.js';
import { tempDir } from '../support/temp-dir.js';
import { alternating, type Benchmark, type Figure, median, range, scaled, secondsOf, type Target } from './measure.js';

export const keysAtFullSize = 10_000_000;
const [pageRows, loadCommits, updateCommits] = [10_000, 4, 4];
const facts = { id: BIGINT, region: STRING, channel: INT, weekday: INT, category: STRING, amount: BIGINT };
const documents = { id: BIGINT, doc: VARIANT, text: STRING };

export const amountOf = (id: number, version: number) => (Math.imul(id, 0x9e3779b1) >>> 20) + version;

function fact(id: number, version: number): Row {
  return [BigInt(id), `region ${id % 11}`, id % 3, id % 7, `category ${id % 23}`, BigInt(amountOf(id, version))];
}

export function documentOf(id: number, version: number) {
  const device = { os: `os ${id % 5}`, build: id % 400 };
  return {
    user: `user ${id % 99_991}`,
    page: `/items/${id % 5003}`,
    device,
    order: { amount: amountOf(id, version) },
  };
}

function document(id: number, version: number): Row {
  const text = JSON.stringify(documentOf(id, version));
  return [BigInt(id), text, text];
}

/** Every key once, in ranges, and then a fifth of them again, spread evenly. Gives the rate of each commit. */
async function* fill(name: string, table: PaimonTable, definition, rowOf: typeof fact, keys: number) {
  const share = Math.ceil(keys / loadCommits);
  const loads = range(0, loadCommits).map((commit) => [commit * share, Math.min(keys, (commit + 1) * share), 1, 0]);
  const updates = range(0, updateCommits).map((commit) => [5 * commit, keys, 5 * updateCommits, 1]);
  for (const [first, end, step, version] of [...loads, ...updates]) {
    const count = Math.ceil((end - first) / step);
    function* pages() {
      for (let from = 0; from < count; from += pageRows) {
        yield inserts(
          range(from, Math.min(count, from + pageRows)).map((index) => rowOf(first + index * step, version)),
        );
      }
    }
    const seconds = await secondsOf(() => table.write({ definition, changes: pages() }));
    yield {
      name: `Lake ${version === 0 ? 'inserts' : 'updates'}, ${name}`,
      unit: 'rows/s',
      samples: [count / seconds],
    };
  }
}

const keyed = (types, options = {}) => define(types, { key: ['id'], buckets: 4, options });

/** Times two ways to do a thing in turn, after one run of each, and gives the first's time over the second's. */
export async function compared(
  name: string,
  ways: Record<string, () => Promise<unknown>>,
  rounds: number,
  now: Target,
): Promise<Figure[]> {
  const times = new Map(Object.keys(ways).map((way) => [way, []]));
  for (const run of Object.values(ways)) await run();
  for (const way of alternating([...times.keys()], rounds)) times.get(way).push(1000 * (await secondsOf(ways[way])));
  const [first, second] = [...times.values()].map(median);
  const each = [...times].map(([way, samples]) => ({ name: way, unit: 'ms', samples }));
  return [...each, { name, unit: 'times', samples: [first / second], now }];
}

/** Reads of Paimon tables, each from the snapshot to the result: lease, plan, deletion vectors and query. */
export const lakeReads: Benchmark = {
  name: 'lake-reads',
  rounds: 5,
  async *run({ size, rounds }) {
    const keys = scaled(keysAtFullSize, size);
    const warehouse = new Warehouse(openFileStore(tempDir()), { scratchDir: tempDir(), memoryBytes: 2 * 2 ** 30 });
    const instance = await DuckDBInstance.create(':memory:', {
      threads: String(availableParallelism()),
      autoinstall_known_extensions: 'false',
    });
    const duckdb = await instance.connect();
    const query = async (sql: string) => (await duckdb.runAndReadAll(sql)).getRows();
    const over = async (table: PaimonTable, outputs: ReadRequest['outputs'], select: (source: string) => string) => {
      const read = await table.read({
        snapshot: await table.latest(),
        columns: (await table.schema()).columns,
        outputs,
        isAggregated: true,
      });
      return query(select(`(${await read.sql(() => assert.fail('rows went through JavaScript'))})`)).finally(() =>
        read.close(),
      );
    };
    let total = 0;
    for (let id = 0; id < keys; id++) total += amountOf(id, id % 5 === 0 ? 1 : 0);
    const sumOf =
      (table: PaimonTable, output, expr = 'c0') =>
      async () =>
        assert.deepEqual(await over(table, [output], (source) => `SELECT count(*), sum(${expr}) FROM ${source}`), [
          [BigInt(keys), BigInt(total)],
        ]);
    try {
      const [masked, merging, table] = ['masked', 'merging', 'documents'].map((name) =>
        warehouse.table(`db.db/${name}`),
      );
      yield* fill('with deletion vectors', masked, keyed(facts), fact, keys);
      yield* fill('merging on read', merging, keyed(facts, { 'deletion-vectors.enabled': 'false' }), fact, keys);
      yield* fill('with a VARIANT', table, keyed(documents), document, keys);
      const sums = {
        'Lake sum, merging on read': sumOf(merging, 5),
        'Lake sum, with deletion vectors': sumOf(masked, 5),
      };
      yield* await compared('Lake: deletion vectors, times as fast as merging on read', sums, rounds, { atLeast: 3 });

      const cube = (source: string) =>
        `SELECT c0, c1, c2, c3, count(*), sum(c4) FROM ${source} GROUP BY CUBE (c0, c1, c2, c3)`;
      const paths = (await masked.files(await masked.latest())).map(({ path }) => `'${path.replaceAll("'", "''")}'`);
      const bare = `(SELECT region AS c0, channel AS c1, weekday AS c2, category AS c3, amount AS c4 FROM read_parquet([${paths}]))`;
      const cubes = {
        'Lake CUBE of four dimensions': () => over(masked, range(1, 6), cube),
        'Lake CUBE, bare DuckDB': () => query(cube(bare)),
      };
      yield* await compared('Lake: a CUBE, times as long as in bare DuckDB', cubes, rounds, { atMost: 1.3 });

      const path = { column: 1, path: ['order', 'amount'], type: BIGINT, evaluate: assert.fail };
      const reads = {
        'Lake path, parsing JSON text': sumOf(table, 2, "(c0 ->> '$.order.amount')::BIGINT"),
        'Lake path, shredded': sumOf(table, path),
      };
      yield* await compared('Lake: a shredded path, times as fast as parsing JSON text', reads, rounds, {
        atLeast: 12,
      });
    } finally {
      duckdb.closeSync();
      instance.closeSync();
      await warehouse.close();
    }
  },
};

import assert from 'node:assert/strict';
import { availableParallelism } from 'node:os';
import { DuckDBInstance } from '@duckdb/node-api';
import { tempDir } from '../support/temp-dir.js';
import { amountOf, compared, documentOf, keysAtFullSize } from './lake.js';
import { type Benchmark, pipelined, range, scaled, secondsOf } from './measure.js';
import { startMillrace } from './millrace.js';

const batchRows = 2000;

function sale(id: number, version: number) {
  const doc = documentOf(id, version);
  const dimensions = { region: `region ${id % 11}`, channel: id % 3, weekday: id % 7, category: `category ${id % 23}` };
  return { id, ...dimensions, amount: amountOf(id, version), doc, text: JSON.stringify(doc) };
}

/** A table that a node has tiered, queried in SQL through NATS, beside DuckDB alone on the same files. */
export const lakeQueries: Benchmark = {
  name: 'lake-queries',
  rounds: 5,
  minutesMax: 30,
  async *run({ size, rounds }) {
    const keys = scaled(keysAtFullSize, size);
    const updates = Math.ceil(keys / 5);
    const { client, stop } = await startMillrace('lazy', [], ['--lake', tempDir()]);
    const instance = await DuckDBInstance.create(':memory:', {
      threads: String(availableParallelism()),
      autoinstall_known_extensions: 'false',
    });
    const duckdb = await instance.connect();
    const bare = async (text: string) => (await duckdb.runAndReadAll(text)).getRows();
    const sql = async (text: string) => (await client.sql(text)).rows;
    try {
      await sql(`CREATE TABLE sales (id BIGINT PRIMARY KEY, region STRING, channel INT, weekday INT, category STRING,
        amount BIGINT, doc VARIANT, text STRING) WITH ('bucket.num' = '4', 'table.datalake.enabled' = 'true')`);
      const table = client.table('sales');
      const write = (count: number, rowOf: (index: number) => object) =>
        pipelined(count, batchRows, 4, (from, to) => table.write(range(from, to).map(rowOf)));
      const seconds = await secondsOf(async () => {
        await write(keys, (id) => sale(id, 0));
        await sql("CALL sys.tier('sales')");
        await write(updates, (index) => sale(5 * index, 1));
        await sql("CALL sys.tier('sales')");
      });
      yield { name: 'Rows written and tiered', unit: 'rows/s', samples: [(keys + updates) / seconds] };

      await sql("CALL sys.compact(`table` => 'sales', compact_strategy => 'minor')");
      const paths = (await sql('SELECT file_path FROM `sales$files`')).map(
        ([path]) => `'${path.replaceAll("'", "''")}'`,
      );
      const files = `read_parquet([${paths}], union_by_name = true)`;
      const total = range(0, keys).reduce((sum, id) => sum + amountOf(id, id % 5 === 0 ? 1 : 0), 0);
      const cube = (source: string) =>
        `SELECT region, channel, weekday, category, COUNT(*), SUM(amount) FROM ${source} GROUP BY CUBE (region, channel, weekday, category)`;
      const cubes = {
        'SQL CUBE of four dimensions': async () => {
          const all = (await sql(cube('sales'))).find((row) => row.slice(0, 4).every((key) => key === null));
          assert.deepEqual(all.slice(4).map(Number), [keys, total]);
        },
        'SQL CUBE, bare DuckDB': () => bare(cube(files)),
      };
      yield* await compared('SQL: a CUBE, times as long as in bare DuckDB', cubes, rounds, { atMost: 1.3 });

      const reads = {
        'SQL path, bare DuckDB parsing JSON text': () =>
          bare(`SELECT SUM((text ->> '$.order.amount')::BIGINT) FROM ${files}`),
        'SQL path, shredded': async () =>
          assert.equal(Number(await sql("SELECT SUM(VARIANT_GET(doc, '$.order.amount', 'bigint')) FROM sales")), total),
      };
      yield* await compared('SQL: a shredded path, times as fast as parsing JSON text', reads, rounds, { atLeast: 12 });
    } finally {
      duckdb.closeSync();
      instance.closeSync();
      await stop();
    }
  },
};

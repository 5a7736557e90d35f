/** TPC-H's tables and query texts, as DuckDB's extension makes them. None of it is kept in this repository. */
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { DuckDBInstance } from '@duckdb/node-api';
import { exclusively, toolDir } from './go.js';
import { pythonWith } from './python.js';

const primaryKeys = {
  region: 'r_regionkey',
  nation: 'n_nationkey',
  supplier: 's_suppkey',
  customer: 'c_custkey',
  part: 'p_partkey',
  partsupp: 'ps_partkey, ps_suppkey',
  orders: 'o_orderkey',
  lineitem: 'l_orderkey, l_linenumber',
};
export const tpchTables = Object.keys(primaryKeys);

const generator = `
import duckdb, duckdb_extension_tpch, glob, json, sys
directory, scale, *tables = sys.argv[1:]
database = duckdb.connect(config={'autoinstall_known_extensions': False})
database.load_extension(glob.glob(duckdb_extension_tpch.__path__[0] + '/**/*.duckdb_extension', recursive=True)[0])
database.execute('CALL dbgen(sf = ?)', [float(scale)])
for table in tables:
    database.table(table).write_parquet(f'{directory}/{table}.parquet', compression='zstd')
texts = [text for text, in database.execute('SELECT query FROM tpch_queries() ORDER BY query_nr').fetchall()]
json.dump(texts, open(f'{directory}/queries.json', 'w'))
`;

export interface Tpch {
  /** The 22 texts, in order. */
  readonly queries: string[];
  fileOf(table: string): string;
}

export async function tpchAt(scale: number): Promise<Tpch> {
  const directory = toolDir(`tpch-${scale}`);
  const texts = join(directory, 'queries.json');
  await exclusively(directory, async () => {
    if (existsSync(texts)) return;
    const python = await pythonWith('duckdb==1.5.5', 'duckdb-extension-tpch==1.5.5');
    mkdirSync(directory, { recursive: true });
    await promisify(execFile)(python, ['-c', generator, directory, String(scale), ...tpchTables]);
  });
  return { queries: JSON.parse(readFileSync(texts, 'utf8')), fileOf: (table) => join(directory, `${table}.parquet`) };
}

/** A DuckDB of one thread, which has the data as views of the Parquet files or as tables of its own. */
export async function tpchInDuckDb({ fileOf }: Tpch, kind: 'VIEW' | 'TABLE') {
  const instance = await DuckDBInstance.create(':memory:', { threads: '1', autoinstall_known_extensions: 'false' });
  const connection = await instance.connect();
  for (const table of tpchTables)
    await connection.run(`CREATE ${kind} ${table} AS FROM '${fileOf(table).replaceAll("'", "''")}'`);
  return { connection, close: () => instance.closeSync() };
}

/** Creates the tables as key tables in the client's database, and fills them from DuckDB. */
export async function loadTpch(client, { connection }, options: string): Promise<void> {
  for (const [table, key] of Object.entries(primaryKeys)) {
    const described = (await connection.runAndReadAll(`DESCRIBE ${table}`)).getRows();
    const columns = described.map(([name, type]) => `${name} ${type === 'VARCHAR' ? 'STRING' : type}`);
    await client.sql(`CREATE TABLE ${table} (${columns}, PRIMARY KEY (${key}) NOT ENFORCED) WITH (${options})`);
    const texts = described.map(([name, type]) => (/DECIMAL|DATE/.test(type) ? `${name}::VARCHAR AS ${name}` : name));
    const result = await connection.stream(`SELECT ${texts} FROM ${table}`);
    let written: Promise<unknown>;
    for await (const rows of result.yieldRowObjects()) {
      const next = client.table(table).write(rows);
      await written;
      written = next;
    }
    await written;
  }
}

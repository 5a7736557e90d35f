/** `npm run test:flights [-- ROWS]`: flights-3m.parquet and a CSV of its rows must give equal tables in bounded memory. */
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DuckDBInstance, quotedString } from '@duckdb/node-api';
import { connect } from '@millrace/client';
import { runCli } from '../support/cli.js';
import { dataset } from '../support/datasets.js';
import { tempDir } from '../support/index.js';
import { startTestNats } from '../support/nats.js';
import { spawnNode } from '../support/process.js';

const flights = dataset('flights-3m.parquet');
/** The resident peak of the importing process, whatever the size of the file. */
const importMegabytesMax = 512;
/** Linux only. The peak that `getrusage` gives would include that of the parent. */
const peakProbe = `data:text/javascript,import fs from "node:fs";process.on("exit",()=>console.error(fs.readFileSync("/proc/self/status","utf8")))`;
const peakMegabytes = (status: string) => Math.round(Number(/VmHWM:\s+(\d+)/.exec(status)[1]) * 0.001024);

/** DuckDB writes the CSV, so that none of the code under test has a hand in it. */
async function prepare(rows: number) {
  const [csv, sample] = ['flights.csv', 'flights.parquet'].map((name) => join(tempDir(), name));
  const instance = await DuckDBInstance.create();
  const connection = await instance.connect();
  const parquet = rows ? sample : flights;
  if (rows) await connection.run(`COPY (FROM ${quotedString(flights)} LIMIT ${rows}) TO ${quotedString(sample)}`);
  const copied = await connection.run(`COPY (FROM ${quotedString(parquet)}) TO ${quotedString(csv)}`);
  connection.closeSync();
  instance.closeSync();
  return { parquet, csv, count: copied.rowsChanged };
}

/** The count of rows, and a sum of their hashes, which no order changes. */
async function digestOf(table) {
  let [count, sum] = [0, 0n];
  for await (const row of table.scan()) {
    count++;
    sum += createHash('md5').update(Object.values(row).join('|')).digest().readBigUInt64LE();
  }
  return { count, sum };
}

async function importFile(table: string, ...args: string[]): Promise<number> {
  const words = ['import', table, ...args, '--servers', nats.url];
  const { code, stdout, stderr } = await runCli(words, { nodeArgs: ['--import', peakProbe] });
  assert.equal(code, 0, stderr);
  console.log(`${stdout.trim()} Peak memory: ${peakMegabytes(stderr)} MB.`);
  return peakMegabytes(stderr);
}

const { parquet, csv, count } = await prepare(Number(process.argv[2]));
const nats = await startTestNats();
const node = await spawnNode(nats.url);
const client = await connect({ servers: nats.url, timeoutMs: 120_000 });
try {
  const peaks = [await importFile('from_parquet', parquet, '--create')];
  const [[statement]] = (await client.sql('SHOW CREATE TABLE from_parquet')).rows;
  await client.sql(statement.replace('from_parquet', 'from_csv'));
  peaks.push(await importFile('from_csv', csv));
  console.log(`The node's peak memory: ${peakMegabytes(readFileSync(`/proc/${node.pid}/status`, 'utf8'))} MB.`);
  const digest = await digestOf(client.table('from_parquet'));
  assert.deepEqual([digest.count, await digestOf(client.table('from_csv'))], [count, digest]);
  console.log(`Both tables hold the same ${count} rows.`);
  assert.ok(Math.max(...peaks) <= importMegabytesMax, `an import took over ${importMegabytesMax} MB`);
} finally {
  await client.close();
  await node.stop('SIGKILL');
  await nats.kill();
}

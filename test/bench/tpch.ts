import assert from 'node:assert/strict';
import { tempDir } from '../support/temp-dir.js';
import { loadTpch, tpchAt, tpchInDuckDb, tpchTables } from '../support/tpch.js';
import { type Benchmark, geometricMean, lasting, secondsAt } from './measure.js';
import { startMillrace } from './millrace.js';
import { timed, total } from './usage.js';

/** These have correlated subqueries, which Millrace does not run. */
const leftOut = [2, 4, 17, 20, 21, 22];
const kinds = {
  plain: { title: 'plain tables', now: 15, goal: 5 },
  tiered: { title: 'tiered tables', now: 3, goal: 1.2 },
};

/** DuckDB divides decimals as doubles, where Millrace rounds to six places as Flink does. */
function assertSame(rows: unknown[][], expected: unknown[][], what: string): void {
  assert.equal(rows.length, expected.length, what);
  for (const [place, value] of expected.flat().entries()) {
    const own = rows[Math.floor(place / rows[0].length)][place % rows[0].length];
    const isClose = Math.abs(Number(own) - Number(value)) <= 1e-5 + 1e-12 * Math.abs(Number(value));
    assert.ok(isClose || String(own) === String(value), `${what} gives ${own} for ${value}`);
  }
}

/** The CPU time that each query takes in all of Millrace's processes and in NATS, beside that of one DuckDB thread. */
export const tpch: Benchmark = {
  name: 'tpch',
  rounds: 1,
  async *run({ size, rounds }) {
    const data = await tpchAt(0.1 * size);
    const queries = data.queries.map((text, index) => ({ text, number: index + 1 }));
    const run = queries.filter(({ number }) => !leftOut.includes(number));
    const { client, processes, stop } = await startMillrace('lazy', [], ['--lake', tempDir()]);
    const peers = { parquet: await tpchInDuckDb(data, 'VIEW'), duckdb: await tpchInDuckDb(data, 'TABLE') };
    await loadTpch(client, peers.duckdb, "'bucket.num' = '4'");
    await client.sql('CALL sys.maintain()');
    const cpuMs = async (name: string, of, role, pass: () => Promise<unknown>) => {
      const { usage, result } = await timed(name, of, () => lasting(secondsAt(size) / run.length, pass));
      return (1000 * total(usage, role, 'cpuSeconds')) / result;
    };
    for (const [kind, { title, now, goal }] of Object.entries(kinds)) {
      for (const table of kind === 'tiered' ? tpchTables : [])
        await client.sql(`ALTER TABLE ${table} SET ('table.datalake.enabled' = 'true'); CALL sys.tier('${table}')`);
      for (let round = 0; round < rounds; round++) {
        const times = { millrace: [], parquet: [], duckdb: [] };
        for (const { text, number } of run) {
          const name = `TPC-H ${number} on ${title}`;
          const expected = (await peers.duckdb.connection.runAndReadAll(text)).getRowsJson();
          assertSame((await client.sql(text)).rows, expected, name);
          times.millrace.push(await cpuMs(name, processes, 'servers', () => client.sql(text)));
          for (const side of Object.keys(peers)) {
            const own = { servers: {}, drivers: { duckdb: process.pid } };
            times[side].push(await cpuMs(name, own, 'drivers', () => peers[side].connection.runAndReadAll(text)));
          }
          for (const [side, each] of Object.entries(times)) yield { name, side, unit: 'ms', samples: [each.at(-1)] };
        }
        for (const [side, each] of Object.entries(times)) {
          const targets = side === 'millrace' && {
            now: { of: 'parquet', atMost: now },
            goal: { of: 'parquet', atMost: goal },
          };
          const name = `TPC-H on ${title}, CPU time of a query, geometric mean`;
          yield { name, side, unit: 'ms', samples: [geometricMean(each)], ...targets };
        }
      }
    }
    for (const peer of Object.values(peers)) peer.close();
    await stop();
  },
};

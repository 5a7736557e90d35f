import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@millrace/client';
import { scriptPath } from '@millrace/demo';
import { send, Traffic } from '../../services/demo/src/traffic.js';
import { startCli } from '../support/cli.js';
import { tempDir, waitFor } from '../support/index.js';
import { freePort } from '../support/process.js';
import { type Benchmark, type Figure, range, scaled, sum } from './measure.js';
import { diskBytes, residentMegabytes, withDescendants } from './usage.js';

const minutesInAll = 90;
/**
 * NATS cuts a stream's newest file only once that has 2 MiB, which the demo's own traffic takes hours to reach in its
 * quieter tables. So this many more shops' worth goes into the same tables.
 */
const furtherShops = 11;
const samplesPerMinute = 6;
const shortTtls = `'table.log.ttl' = '2min', 'snapshot.time-retained' = '2min', 'snapshot.num-retained.min' = '2'`;

/** A directory may go while it is being listed. */
function diskMegabytes(path: string): number {
  let names = [];
  try {
    names = readdirSync(path);
  } catch (error) {
    if (error.code !== 'ENOENT' && error.code !== 'ENOTDIR') throw error;
  }
  return diskBytes(path) / 1e6 + sum(names.map((name) => diskMegabytes(join(path, name))));
}

const mean = (values: number[]) => sum(values) / values.length;

/** Runs the demo as `npm start -- --demo` does, while its logs, rows and lake snapshots live for only two minutes. */
export const soak: Benchmark = {
  name: 'soak',
  minutesMax: minutesInAll + 10,
  async run({ size }) {
    const data = tempDir();
    const ports = ['--nats-port', await freePort(), '--http-port', await freePort()].map(String);
    const dev = startCli(['dev', '--demo', '--data', data, ...ports], { nodeArgs: ['--max-semi-space-size=32'] });
    try {
      const welcome = () => /NATS +(\S+) .*process (\d+)/.exec(dev.stdout);
      const [, servers, natsPid] = await waitFor('the demo to open', welcome, 300_000);
      const processes = () => withDescendants(dev.child.pid).filter((pid) => pid !== Number(natsPid));
      const gauges = {
        "the node's memory": () => residentMegabytes(dev.child.pid),
        "the memory of the node's other processes": () => residentMegabytes(...processes().slice(1)),
        "the node's disk": () => diskMegabytes(join(data, 'node')),
        "NATS's memory": () => residentMegabytes(Number(natsPid)),
        "NATS's disk": () => diskMegabytes(join(data, 'nats')),
        'the lake': () => diskMegabytes(join(data, 'lake')),
      };
      const minutes = Math.max(3, scaled(minutesInAll, size));
      const series = await sampled(servers, minutes, Object.values(gauges));
      const third = Math.floor(series.length / 3);
      return Object.keys(gauges).flatMap((what, gauge): Figure[] => {
        const [middle, last] = [series.slice(-2 * third, -third), series.slice(-third)].map((part) =>
          mean(part.map((sample) => sample[gauge])),
        );
        return [
          { name: `Soak: ${what}, middle third of ${minutes} minutes`, unit: 'MB', samples: [middle] },
          { name: `Soak: ${what}, last third of ${minutes} minutes`, unit: 'MB', samples: [last] },
        ];
      });
    } finally {
      dev.child.kill('SIGTERM');
      await dev.ended;
    }
  },
};

/** Writes each second's traffic until `end`. The shops take turns within the second, so each makes its own commits. */
async function runShop(client, shop: number, end: number): Promise<void> {
  const traffic = new Traffic(2 + shop, 5000);
  for (let second = Math.floor(Date.now() / 1000); performance.now() < end; second++) {
    await sleep(Math.max(0, 1000 * (second + 1 + (shop + 1) / (furtherShops + 1)) - Date.now()));
    await send(client, traffic.advance(second, second + 1));
  }
}

async function sampled(servers: string, minutes: number, gauges: (() => number)[]): Promise<number[][]> {
  const client = await connect({ servers, database: 'shop' });
  try {
    const views = (await client.sql('SHOW VIEWS')).rows.flat();
    for (const table of (await client.sql('SHOW TABLES')).rows.flat().filter((name) => !views.includes(name)))
      await client.sql(`ALTER TABLE ${table} SET (${shortTtls})`);
    // The demo's own script, which it runs every hour with horizons of days.
    const forget = readFileSync(scriptPath('forget'), 'utf8').replace(
      /\w+ - INTERVAL '\d+' \w+/g,
      "LOCALTIMESTAMP - INTERVAL '2' MINUTE",
    );
    const [series, start] = [[], performance.now()];
    const shops = Promise.all(range(0, furtherShops).map((shop) => runShop(client, shop, start + minutes * 60_000)));
    for (const minute of range(0, minutes)) {
      await client.sql(forget);
      for (const _ of range(0, samplesPerMinute)) {
        await sleep(start + ((series.length + 1) * 60_000) / samplesPerMinute - performance.now());
        series.push(gauges.map((gauge) => gauge()));
      }
      console.error(
        `· minute ${minute + 1}: ${series
          .at(-1)
          .map((megabytes) => megabytes.toFixed(1))
          .join(', ')} MB`,
      );
    }
    await shops;
    // A cluster that has stopped working is flat too.
    const fresh = "SELECT COUNT(*) FROM order_details WHERE ordered_at > LOCALTIMESTAMP - INTERVAL '1' MINUTE";
    assert.ok(
      Number((await client.sql(`CALL sys.sync(); ${fresh}`)).rows[0][0]) > 0,
      'no new order has passed the jobs',
    );
    assert.deepEqual((await client.status()).problems, []);
    return series;
  } finally {
    await client.close();
  }
}

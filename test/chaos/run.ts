/** `npm run test:chaos -- [flags]` */
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { runChaos } from './chaos.js';
import { faults, partitions } from './faults.js';
import { summarize } from './summary.js';

const usage = `--faults N, --seed N, --servers N, --nodes N
--overlap N    the most faults at a time
--leg N        the faults after which the tables are checked, and replaced by new ones
--kinds A,B    any of ${Object.keys(faults).join(', ')}; ${partitions.join(' and ')} need several servers
--nats X.Y.Z   a release of NATS, which is built with Go
--steady       no rescales, tiering or ALTERs of the checked tables
--without fencing|deduplication`;

const flags = ['faults', 'seed', 'kinds', 'servers', 'nodes', 'overlap', 'leg', 'nats', 'without'];
const options = { ...Object.fromEntries(flags.map((name) => [name, { type: 'string' }])), steady: { type: 'boolean' } };
const { values } = parseArgs({ options });
// Exiting, unlike dying of a signal, stops the child processes.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));
const seed = Number(values.seed ?? Math.floor(Math.random() * 1e6));
const [servers, nodes, overlap] = [values.servers, values.nodes, values.overlap].map((given) => Number(given ?? 3));
const possible = Object.keys(faults).filter((kind) => servers > 1 || !partitions.includes(kind));
const kinds = values.kinds?.split(',') ?? possible;
const count = Number(values.faults ?? 2 * kinds.length);
const faultsPerLeg = Number(values.leg ?? 50);
const { without, nats } = values;
const isValid =
  kinds.every((kind) => possible.includes(kind)) &&
  [undefined, 'fencing', 'deduplication'].includes(without) &&
  (nats === undefined || /^\d+\.\d+\.\d+$/.test(nats)) &&
  [seed, count, servers, nodes, overlap, faultsPerLeg].every(Number.isInteger) &&
  Math.min(count + 1, servers, nodes, overlap, faultsPerLeg) >= 1;
if (!isValid) {
  console.error(usage);
  process.exit(2);
}

console.log(
  `Seed ${seed}: ${count} faults, up to ${overlap} at a time, on ${servers} servers of NATS ${nats ?? 'as pinned'} and ${nodes} nodes${without ? `, without ${without}` : ''}`,
);
const isReshaped = !values.steady;
const report = await runChaos({
  seed,
  count,
  kinds,
  servers,
  nodes,
  overlap,
  nats,
  isReshaped,
  faultsPerLeg,
  without,
  tell: console.log,
});
console.log(summarize(report, kinds).join('\n'));
if (report.violations.length > 0) {
  const path = join(mkdtempSync(join(tmpdir(), 'millrace-chaos-')), 'history.json');
  writeFileSync(path, JSON.stringify({ seed, startedAt: performance.timeOrigin, ...report }));
  console.log(`The history and the logs are in ${path}`);
}
process.exit(report.violations.length > 0 ? 1 : 0);

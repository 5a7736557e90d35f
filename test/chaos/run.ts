/** `npm run test:chaos -- [--faults N] [--seed N] [--kinds A,B] [--servers N] [--nodes N] [--without fencing|deduplication]` */
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { runChaos } from './chaos.js';
import { faults } from './faults.js';

const options = Object.fromEntries(
  ['faults', 'seed', 'kinds', 'servers', 'nodes', 'without'].map((name) => [name, { type: 'string' }]),
);
const { values } = parseArgs({ options });
// Exiting, unlike dying of a signal, stops the child processes.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));
const seed = Number(values.seed ?? Math.floor(Math.random() * 1e6));
const kinds = values.kinds?.split(',') ?? Object.keys(faults);
const count = Number(values.faults ?? 2 * kinds.length);
const [servers, nodes] = [values.servers, values.nodes].map((given) => Number(given ?? 3));
const { without } = values;
const isKnown =
  kinds.every((kind) => Object.hasOwn(faults, kind)) && [undefined, 'fencing', 'deduplication'].includes(without);
if (!isKnown || ![seed, count, servers, nodes].every(Number.isInteger) || count < 0 || Math.min(servers, nodes) < 1) {
  console.error(
    `--faults, --seed, --servers and --nodes take whole numbers, --without fencing or deduplication, and --kinds any of ${Object.keys(faults)}.`,
  );
  process.exit(2);
}

console.log(
  `Seed ${seed}: ${count} faults on ${servers} NATS servers and ${nodes} nodes${without ? `, without ${without}` : ''}`,
);
const report = await runChaos({ seed, count, kinds, servers, nodes, without, tell: console.log });
const { applied, calls, violations } = report;
const failed = calls.filter(({ error }) => error).length;
console.log(kinds.map((kind) => `${applied.filter((fault) => fault.kind === kind).length} ${kind}`).join(', '));
console.log(
  `${applied.length} faults in ${Math.round(performance.now() / 1000)} s; ${calls.length} calls, of which ${failed} failed; ${violations.length} violations`,
);
for (const { kind, detail } of violations.slice(0, 20)) console.log(`  ${kind}: ${detail}`);
if (violations.length > 0) {
  const path = join(mkdtempSync(join(tmpdir(), 'millrace-chaos-')), 'history.json');
  writeFileSync(path, JSON.stringify({ seed, startedAt: performance.timeOrigin, ...report }));
  console.log(`The history and the nodes' logs are in ${path}`);
}
process.exit(violations.length > 0 ? 1 : 0);

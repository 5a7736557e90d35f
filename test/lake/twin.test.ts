// A tiered table equals its untiered twin, whatever is done to both. `npm run test:lake-twin` runs it long.
import { after, test } from 'node:test';
import { startTestCluster } from '../support/cluster.js';
import { isFullRun } from '../support/full-run.js';
import { range } from '../support/load.js';
import { seededRandom } from '../support/random.js';
import { seedsOf } from '../support/seeds.js';
import { Pair } from './twin/pair.js';
import { steps } from './twin/steps.js';

const cluster = await startTestCluster();
after(() => cluster.stop());

/** A short round is the start of the long one with the same seed. */
const stepCount = process.env.MILLRACE_ROUNDS === undefined ? 6 : 40;

async function play(pair: Pair) {
  const { random, shape, key } = pair;
  pair.isTiered = pair.hasBeenTiered = random.chance(0.8);
  await pair.create('t', [
    `'bucket.num' = '${1 + random.below(3)}'`,
    `'table.datalake.enabled' = '${pair.isTiered}', 'table.datalake.freshness' = '1d'`,
    `'deletion-vectors.enabled' = '${random.chance(0.6)}', 'deletion-vectors.modifiable' = 'true'`,
    ...(random.chance(0.5) ? [`'bucket.key' = '${key[0].name}'`] : []),
    ...(shape.isKeyed && random.chance(0.3) ? ["'table.changelog.image' = 'wal'"] : []),
  ]);
  pair.twin = await pair.copy();
  await steps.insert.run(pair);
  for (const _ of range(stepCount)) {
    const possible = Object.entries(steps).filter(([, { when }]) => when?.(pair) ?? true);
    const [name, step] = random.pick(possible.flatMap((entry) => range(entry[1].weight).map(() => entry)));
    pair.script.push(`-- ${name}`);
    await step.run(pair);
    await pair.compare();
  }
}

// The remainder of a seed by 4 picks the kind of table. The fixed ones were chosen for the steps that they take.
for (const seed of seedsOf(isFullRun ? [6728, 7725, 1642, 5943] : [6728, 5943])) {
  const shape = { isKeyed: seed % 2 === 0, isPartitioned: seed % 4 < 2 };
  test(`seed ${seed}: a ${shape.isKeyed ? 'key' : 'log'} table ${shape.isPartitioned ? 'with' : 'without'} partitions`, async (t) => {
    const session = cluster.client.session();
    await session.sql(`CREATE DATABASE d${seed}; USE d${seed}; SET 'execution.runtime-mode' = 'batch'`);
    t.after(() => cluster.sql(`DROP DATABASE d${seed} CASCADE`));
    const pair = new Pair(session, seededRandom(seed), shape);
    await play(pair).catch((error) => {
      throw new Error(`${pair.script.join('\n')}\n-- ${error.code}: ${error.message}`);
    });
  });
}

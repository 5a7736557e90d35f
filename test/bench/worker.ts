/** Runs the benchmarks that run.ts names, one after another. After a failure run.ts ends it, and starts another. */
import { inspect } from 'node:util';
import { readArguments } from './arguments.js';
import type { Benchmark, Figure, Side } from './measure.js';
import { enableProfiles } from './profile.js';

/** With neither member, the benchmark has ended well. */
export interface WorkerMessage {
  readonly figure?: Figure;
  readonly error?: string;
}

const { benchmarks, quick, scale, rounds, only, keys, profile } = readArguments();
const send = (message: WorkerMessage) => process.send(message);

async function measure(benchmark: Benchmark): Promise<void> {
  const options = {
    quick,
    rounds: rounds ?? (quick ? 1 : (benchmark.rounds ?? 3)),
    size: quick ? scale / 5 : scale,
    distributions: keys,
    has: (side: Side) => only.includes(side),
  };
  for await (const figure of await benchmark.run(options)) send({ figure });
  send({});
}

function fail(error: unknown): void {
  console.error(inspect(error));
  send({ error: (error as Error)?.message || String(error) });
}

// Exiting kills every child by its id, and removes their directories.
for (const event of ['SIGINT', 'SIGTERM', 'SIGHUP', 'disconnect']) process.on(event, () => process.exit());
process.on('uncaughtException', fail);
if (profile) await enableProfiles(profile);
process.on('message', ({ name }) => {
  if (name === undefined) process.exit();
  measure(benchmarks.find((benchmark) => benchmark.name === name)).catch(fail);
});

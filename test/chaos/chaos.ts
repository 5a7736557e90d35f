import { seededRandom } from '../support/index.js';
import { type Call, check, type Outcome, type Violation } from './checker.js';
import { type FaultKind, faults, schedule } from './faults.js';
import { Workload } from './workload.js';
import { World, type WorldOptions } from './world.js';

export interface ChaosOptions extends Partial<WorldOptions> {
  readonly seed: number;
  readonly count: number;
  readonly kinds?: readonly FaultKind[];
  tell?(line: string): void;
}

export interface ChaosReport {
  readonly applied: readonly { kind: FaultKind; node: number; start: number; end?: number }[];
  readonly calls: readonly Call[];
  readonly outcome: Outcome | undefined;
  readonly violations: readonly Violation[];
  /** The end of what each node process printed. */
  readonly logs: readonly string[];
}

/** Applies `count` faults, one at a time, to a cluster under load, and checks the history. */
export async function runChaos({
  seed,
  count,
  kinds = Object.keys(faults),
  tell,
  ...sizes
}: ChaosOptions): Promise<ChaosReport> {
  const world = new World({ servers: 3, nodes: 3, leaseMs: 3000, ...sizes });
  const workload = new Workload({ isTiered: kinds.includes('backup-restore') });
  const [applied, failures] = [[], []];
  let outcome: Outcome | undefined;
  try {
    await world.start();
    await workload.start(world.clientLink.url, seed);
    await workload.advance();
    tell?.('The cluster is under load');
    for (const draw of schedule(seededRandom(seed), kinds, world.options.nodes)) {
      if (applied.length === count) break;
      const fault = { kind: draw.kind, node: draw.node, start: performance.now(), end: undefined };
      applied.push(fault);
      const found = (await faults[draw.kind](world, draw, workload)) || [];
      failures.push(...found);
      if (found.length > 0) tell?.(`${found.length} violations, such as ${found[0].kind}: ${found[0].detail}`);
      await workload.advance();
      await world.whole();
      fault.end = performance.now();
      tell?.(`${applied.length}/${count} ${draw.kind}: ${((fault.end - fault.start) / 1000).toFixed(1)} s`);
    }
    outcome = await workload.finish();
    if (!outcome)
      failures.push({
        kind: 'error',
        detail: `the tables could not be read: ${workload.lastError}`,
      });
  } catch (error) {
    failures.push({
      kind: 'error',
      detail: `${applied.at(-1)?.kind ?? 'the start'}: ${error.stack} ${error.cause ?? ''}`,
    });
  }
  const calls = structuredClone(workload.calls);
  await workload.close();
  await world.stop();
  return {
    applied,
    calls,
    outcome,
    violations: [...check(calls, outcome), ...failures],
    logs: world.lives.map(({ output }) => output),
  };
}

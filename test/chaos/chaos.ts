import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '../support/index.js';
import { type Call, check, type Outcome, type Violation } from './checker.js';
import { type FaultKind, faults, fullDisks, partitions, targets } from './faults.js';
import type { Changes } from './reshaper.js';
import { type Draw, schedule } from './schedule.js';
import { Workload } from './workload.js';
import { patienceMs, World, type WorldOptions } from './world.js';

export interface ChaosOptions extends Partial<WorldOptions> {
  readonly seed: number;
  readonly count: number;
  readonly kinds?: readonly FaultKind[];
  /** The most faults at a time. */
  readonly overlap?: number;
  /** Whether tables are rescaled, tiered and altered meanwhile. */
  readonly isReshaped?: boolean;
  /**
   * A long run goes in legs on one cluster. Each has tables of its own, which are read and checked at its end. So a
   * loss is found soon, and no table runs out of the rescales that it may have in a day.
   */
  readonly faultsPerLeg?: number;
  tell?(line: string): void;
}

/** A fault, from its harm until that was undone. */
export interface Applied extends Draw<FaultKind> {
  readonly start: number;
  end?: number;
}

export interface ChaosReport {
  readonly applied: Applied[];
  /** One for each leg that has been checked. */
  readonly legs: { calls: number; failed: number; changes: Changes | undefined }[];
  readonly violations: Violation[];
  /** The calls and the outcome of the last leg. */
  calls: readonly Call[];
  outcome: Outcome | undefined;
  logs: readonly string[];
}

const secondsSince = (start: number) => `${((performance.now() - start) / 1000).toFixed(1)} s`;

class Run {
  readonly report: ChaosReport = { applied: [], legs: [], violations: [], calls: [], outcome: undefined, logs: [] };
  readonly #world: World;
  readonly #rounds: Generator<Draw<FaultKind>[]>;

  constructor(private readonly options: ChaosOptions) {
    const { seed, kinds, overlap } = options;
    this.#world = new World({
      servers: 3,
      nodes: 3,
      leaseMs: 3000,
      isPartitionable: kinds.some((kind) => partitions.includes(kind)),
      hasSmallDisks: kinds.some((kind) => fullDisks.includes(kind)),
      ...options,
    });
    this.#rounds = schedule(seededRandom(seed), { kinds, targets, overlap, nodes: this.#world.options.nodes });
  }

  async run(): Promise<void> {
    const { applied, violations } = this.report;
    try {
      await this.#world.start();
      do await this.#leg();
      while (applied.length < this.options.count && violations.length === 0);
    } catch (error) {
      const detail = `after ${applied.at(-1)?.kind ?? 'the start'}: ${error.stack} ${error.cause ?? ''}`;
      violations.push({ kind: 'error', detail });
    }
    await this.#world.stop();
    this.report.logs = this.#world.logs;
  }

  async #leg(): Promise<void> {
    const { report } = this;
    const { seed, count, kinds, isReshaped, faultsPerLeg, tell } = this.options;
    const number = report.legs.length + 1;
    const isTiered = isReshaped || kinds.includes('backup-restore');
    const workload = new Workload({ database: `leg${number}`, isTiered, isReshaped });
    const isSound = () => report.violations.length === 0 && check(workload.calls).length === 0;
    report.outcome = undefined;
    try {
      await workload.start(this.#world.clientLink.url, seed + 100 * (number - 1));
      await workload.advance();
      tell?.('The cluster is under load');
      while (report.applied.length < Math.min(count, number * faultsPerLeg) && isSound()) await this.#round(workload);
      report.outcome = await workload.finish();
      if (!report.outcome) throw new Error(`the tables could not be read: ${workload.lastError}`);
      if (report.applied.length < count && isSound()) await workload.drop();
    } finally {
      report.calls = structuredClone(workload.calls);
      await workload.close();
      report.violations.unshift(...check(report.calls, report.outcome));
      const failed = report.calls.filter(({ error }) => error).length;
      report.legs.push({ calls: report.calls.length, failed, changes: workload.changes });
      tell?.(`Leg ${number} has ${report.violations.length} violations: ${JSON.stringify(report.legs.at(-1))}`);
    }
  }

  async #round(workload: Workload): Promise<void> {
    const { applied } = this.report;
    const { count, tell } = this.options;
    const start = performance.now();
    const draws = this.#rounds.next().value.slice(0, count - applied.length);
    const results = await Promise.allSettled(draws.map((draw) => this.#apply(draw, workload)));
    for (const result of results) if (result.status === 'rejected') throw result.reason;
    const harm = secondsSince(start);
    await workload.advance();
    if (draws.some(({ kind }) => targets[kind] === 'nats')) await this.#world.nats.settled(patienceMs);
    await this.#world.whole();
    const kinds = draws.map(({ kind }) => kind).join(' + ');
    tell?.(`${applied.length}/${count} ${kinds}: undone after ${harm}, whole after ${secondsSince(start)}`);
  }

  async #apply(draw: Draw<FaultKind>, workload: Workload): Promise<void> {
    await sleep(draw.delayMs);
    const fault: Applied = { ...draw, start: performance.now() };
    this.report.applied.push(fault);
    this.report.violations.push(...((await faults[draw.kind](this.#world, draw, workload)) || []));
    fault.end = performance.now();
  }
}

/** Applies `count` faults to a cluster under load, and checks the history. It stops at the first violation. */
export async function runChaos(options: ChaosOptions): Promise<ChaosReport> {
  const run = new Run({
    kinds: Object.keys(faults),
    overlap: 1,
    isReshaped: false,
    faultsPerLeg: Infinity,
    ...options,
  });
  await run.run();
  return run.report;
}

/** CPU time and memory of processes, from Linux's /proc, and the disk space of files. */
import { readFileSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { sum } from './measure.js';
import { profiled } from './profile.js';

/** Process ids by name. Drivers make the load; servers are the system that is measured. */
export interface Processes {
  readonly servers: Readonly<Record<string, number>>;
  readonly drivers: Readonly<Record<string, number>>;
}

export interface ProcessUsage {
  readonly name: string;
  readonly role: keyof Processes;
  cpuSeconds: number;
  /** The peak of what only this process can give back: heaps, native allocations and stacks. */
  privateMb: number;
  /**
   * The peak of its resident pages of files, such as LMDB's. They are the kernel's page cache, which a peer fills just
   * the same through read() without it showing in the process. So comparisons leave them out, on both sides.
   */
  mappedMb: number;
}

export type Usage = readonly ProcessUsage[];

const ticksPerSecond = 100;
const sampleEveryMs = 200;
const settleMsMax = 3000;

/** A process that has ended reads as empty. */
function procFile(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

export function withDescendants(pid: number): number[] {
  const children = procFile(pid, `task/${pid}/children`).match(/\d+/g) ?? [];
  return [pid, ...children.map(Number).flatMap(withDescendants)];
}

/** With that of their children that have ended. */
function cpuSeconds(pids: number[]): number {
  const ticks = (pid) =>
    procFile(pid, 'stat')
      .replace(/^.*\) /, '')
      .split(' ')
      .slice(11, 15)
      .map(Number);
  return sum(pids.flatMap(ticks)) / ticksPerSecond;
}

function megabytes(pids: number[], fields: RegExp): number {
  const kibibytes = (pid) => [...procFile(pid, 'status').matchAll(fields)].map(([, value]) => Number(value));
  return (sum(pids.flatMap(kibibytes)) * 1024) / 1e6;
}

/** With the pages of mapped files. */
export const residentMegabytes = (...pids: number[]) => megabytes(pids, /VmRSS:\s+(\d+)/g);

/** Pages in use. A file that has gone counts as empty. */
export const diskBytes = (path: string) => 512 * (statSync(path, { throwIfNoEntry: false })?.blocks ?? 0);

/** Waits out compactions, flushes and JIT compiling that any side has left behind, so that no run pays for another. */
async function settle(): Promise<void> {
  const pids = withDescendants(process.pid);
  for (let waitedMs = 0; waitedMs < settleMsMax; waitedMs += 100) {
    const before = cpuSeconds(pids);
    await sleep(100);
    if (cpuSeconds(pids) - before < 0.025) return;
  }
}

export interface Timing<T> {
  readonly seconds: number;
  readonly usage: Usage;
  readonly result: T;
}

/** Times `run`, and notes what the processes use meanwhile. `name` names its CPU profile, if those are asked for. */
export async function timed<T>(name: string, processes: Processes, run: () => Promise<T>): Promise<Timing<T>> {
  await settle();
  return profiled(name, processes.servers.node, async () => {
    const watched = (['servers', 'drivers'] as const).flatMap((role) =>
      Object.entries(processes[role]).map(([name, pid]) => {
        const pidsNow = () => (role === 'servers' ? withDescendants(pid) : [pid]);
        const pids = pidsNow();
        return {
          pids,
          pidsNow,
          before: cpuSeconds(pids),
          usage: { name, role, cpuSeconds: 0, privateMb: 0, mappedMb: 0 },
        };
      }),
    );
    const sample = () => {
      for (const { pids, usage } of watched) {
        usage.privateMb = Math.max(usage.privateMb, megabytes(pids, /Rss(?:Anon|Shmem):\s+(\d+)/g));
        usage.mappedMb = Math.max(usage.mappedMb, megabytes(pids, /RssFile:\s+(\d+)/g));
      }
    };
    const timer = setInterval(sample, sampleEveryMs);
    const start = performance.now();
    const result = await run().finally(() => clearInterval(timer));
    const seconds = (performance.now() - start) / 1000;
    sample();
    for (const { pidsNow, before, usage } of watched) usage.cpuSeconds = cpuSeconds(pidsNow()) - before;
    return { seconds, usage: watched.map(({ usage }) => usage), result };
  });
}

export function total(usage: Usage, role: keyof Processes, what: 'cpuSeconds' | 'privateMb' | 'mappedMb'): number {
  return sum(usage.filter((each) => each.role === role).map((each) => each[what]));
}

/** The part of a figure that one timing of `count` items gives. */
export const rateOf = (count: number, { seconds, usage }: Timing<unknown>) => ({
  samples: [count / seconds],
  usage: [usage],
});

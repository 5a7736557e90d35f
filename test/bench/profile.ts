import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import type { Profiler } from 'node:inspector';
import { join, resolve } from 'node:path';
import { waitFor } from '../support/wait-for.js';

const hook = new URL('profile-hook.js', import.meta.url).href;
let directory: string | undefined;

export async function enableProfiles(path: string): Promise<void> {
  directory = resolve(path);
  process.env.MILLRACE_BENCH_PROFILES = directory;
  mkdirSync(directory, { recursive: true });
  await import(hook);
}

/** The arguments that a node needs to be profiled. */
export const profileArgs = () => (directory ? ['--import', hook] : []);

/** The functions with the most samples of their own, each with its share with and without what it calls. */
function summaryOf({ nodes, samples }: Profiler.Profile): string {
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const hits = new Map<number, number>();
  for (const id of samples) hits.set(id, (hits.get(id) ?? 0) + 1);
  const functions = new Map<string, { own: number; all: number; depth: number }>();
  const visit = ({ id, callFrame: { functionName, url, lineNumber }, children = [] }: Profiler.ProfileNode): number => {
    const place = url && `${url.replace(/^.*\/(?=(libs|services|test|node_modules)\/)/, '')}:${lineNumber + 1}`;
    const name = `${functionName || '(anonymous)'} ${place}`;
    const counts = functions.get(name) ?? { own: 0, all: 0, depth: 0 };
    functions.set(name, counts);
    const own = hits.get(id) ?? 0;
    counts.own += own;
    counts.depth++;
    const all = children.reduce((sum, child) => sum + visit(byId.get(child)), own);
    if (--counts.depth === 0) counts.all += all;
    return all;
  };
  visit(nodes[0]);
  const share = (count: number) => `${((100 * count) / samples.length).toFixed(1)}%`.padStart(6);
  const top = [...functions].sort(([, left], [, right]) => right.own - left.own).slice(0, 60);
  return `   own    all\n${top.map(([name, { own, all }]) => `${share(own)} ${share(all)} ${name}\n`).join('')}`;
}

/** Writes CPU profiles of the node and of this process, which holds the SDK, over `run` alone. The last round's stay. */
export async function profiled<T>(name: string, node: number | undefined, run: () => Promise<T>): Promise<T> {
  if (!directory || node === undefined) return run();
  const pids = { node, sdk: process.pid };
  const toggle = async (state: string) => {
    for (const pid of Object.values(pids)) {
      process.kill(pid, 'SIGUSR2');
      await waitFor('the profiler', () => existsSync(join(directory, `${pid}.${state}`)));
    }
  };
  await toggle('running');
  try {
    return await run();
  } finally {
    await toggle('done');
    const stem = name.toLowerCase().replace(/\W+/g, '-');
    for (const [role, pid] of Object.entries(pids)) {
      const path = join(directory, `${stem}.${role}`);
      renameSync(join(directory, `${pid}.done`), `${path}.cpuprofile`);
      writeFileSync(`${path}.txt`, summaryOf(JSON.parse(readFileSync(`${path}.cpuprofile`, 'utf8'))));
    }
  }
}

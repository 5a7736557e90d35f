import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { acquireLock } from '@millrace/nats-server';

/** Where tools that are fetched or built once are kept. */
export function toolDir(name: string): string {
  const cache =
    process.env.MILLRACE_CACHE_DIR ?? join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'millrace');
  return join(cache, 'tools', name);
}

/** Lets one test file fill a tool's directory while the others wait. */
export async function exclusively(directory: string, fill: () => Promise<void>): Promise<void> {
  const refusal = (pid: number) => `process ${pid} is still filling ${directory}`;
  const release = await acquireLock(`${directory}.lock`, { pid: process.pid, waitMs: 20 * 60_000, refusal });
  await fill().finally(release);
}

/** Nothing here needs a tool to be fast, and without optimizing, or collecting much garbage, it builds sooner. */
const buildFlags = ['-gcflags=all=-N -l -dwarf=false', '-ldflags=-s -w'];

/** Builds a Go command such as `example.com/tool/cmd/name@v1.2.3` once, and returns the directory that holds it. */
export async function goTool(module: string): Promise<string> {
  const [path, version] = module.split('@');
  const name = basename(path.replace(/\/v\d+$/, ''));
  const directory = toolDir(`${name}-${version}`);
  const env = { ...process.env, GOBIN: directory, GOGC: '400' };
  await exclusively(directory, async () => {
    if (existsSync(join(directory, name))) return;
    await promisify(execFile)('go', ['install', ...buildFlags, module], { cwd: tmpdir(), env });
  });
  return directory;
}

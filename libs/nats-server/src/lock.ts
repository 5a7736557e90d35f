/**
 * A lock that lasts no longer than the process that holds it, however that ends.
 * A contender adds a claim file to a directory and then lists it. It has the lock if no other claim is live, and
 * otherwise withdraws. A claim's name is never reused, so anyone may remove a dead one without a race.
 * Processes in different containers cannot see each other, and so do not exclude each other.
 */
import { createHash, randomUUID } from 'node:crypto';
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MillraceError } from '@millrace/model';
import { runCommand } from './command.js';

export interface LockOptions {
  /** The process that will hold the lock. */
  readonly pid: number;
  readonly waitMs: number;
  /** The message of the IN_USE error when the wait runs out. */
  readonly refusal: (holderPid: number) => string;
}

/** When a process started, which tells it from a later one with the same id. Undefined once it has ended. */
async function startOf(pid: number): Promise<string | undefined> {
  if (process.platform !== 'linux') {
    const settings = { env: { LC_ALL: 'C', TZ: 'UTC' }, timeoutMs: 30_000 };
    const line = await runCommand('/bin/ps', ['-o', 'stat=,lstart=', '-p', String(pid)], settings).catch(() => '');
    return /^\s*[^Z\s]\S*\s+(.+)/.exec(line)?.[1];
  }
  const stat = await readFile(`/proc/${pid}/stat`, 'utf8').catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT' && error.code !== 'ESRCH') throw error;
  });
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  if (fields === undefined || fields[0] === 'Z') return undefined;
  const bootId = await readFile('/proc/sys/kernel/random/boot_id', 'utf8').catch(() => '');
  return `${bootId} ${fields[19]}`;
}

async function identityOf(pid: number): Promise<string | undefined> {
  const start = await startOf(pid);
  return start && `v1.${pid}.${createHash('sha256').update(start).digest('hex').slice(0, 16)}`;
}

async function liveRival(directory: string, ownClaim: string): Promise<number | undefined> {
  for (const claim of await readdir(directory)) {
    const match = /^(v1\.(\d+)\.\w+)\./.exec(claim);
    if (!match || claim === ownClaim) continue;
    const pid = Number(match[2]);
    if ((await identityOf(pid)) === match[1]) return pid;
    await rm(join(directory, claim), { force: true });
  }
  return undefined;
}

/** Returns a function that gives the lock up early. */
export async function acquireLock(directory: string, options: LockOptions): Promise<() => Promise<void>> {
  const identity = await identityOf(options.pid);
  if (identity === undefined) throw new MillraceError('UNAVAILABLE', `process ${options.pid} is not running`);
  const claim = `${identity}.${randomUUID()}`;
  const release = (): Promise<void> => rm(join(directory, claim), { force: true });
  const deadline = performance.now() + options.waitMs;
  await mkdir(directory, { recursive: true });
  for (;;) {
    await writeFile(join(directory, claim), '');
    const rival = await liveRival(directory, claim);
    if (rival === undefined) return release;
    await release();
    if (performance.now() > deadline) throw new MillraceError('IN_USE', options.refusal(rival));
    await sleep(10 + Math.random() * 150);
  }
}

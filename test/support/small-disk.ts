import { appendFileSync, rmSync } from 'node:fs';
import { Child } from './process.js';
import { tempDir } from './temp-dir.js';
import { waitFor } from './wait-for.js';

/** A real file system of this size. It is mounted in a namespace of its own, which needs no root. The caller stops it. */
export async function smallDisk(mebibytes: number) {
  const path = tempDir();
  const script = `mount -t tmpfs -o size=${mebibytes}m tmpfs "$0" && echo mounted && exec cat`;
  const holder = new Child('unshare', ['--map-root-user', '--mount', 'sh', '-c', script, path], {}, 'pipe');
  await waitFor('the mount', () => holder.output.includes('mounted') || !holder.isRunning);
  if (!holder.isRunning) throw new Error(`no file system can be mounted here: ${holder.output}`);
  const ballast = `/proc/${holder.pid}/root${path}/ballast`;
  return {
    path,
    /** The words before a command that is to see the file system at `path`. */
    wrapper: [
      'nsenter',
      '--user',
      '--mount',
      '--preserve-credentials',
      `--wd=${process.cwd()}`,
      '--target',
      String(holder.pid),
    ],
    /** Takes every free byte. */
    fill() {
      try {
        for (const piece = Buffer.alloc(1 << 20); ; ) appendFileSync(ballast, piece);
      } catch (error) {
        if (error.code !== 'ENOSPC') throw error;
      }
    },
    free: () => rmSync(ballast),
    stop: () => holder.stop(),
  };
}

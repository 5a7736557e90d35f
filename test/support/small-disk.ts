import { appendFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Child } from './process.js';
import { tempDir } from './temp-dir.js';
import { waitFor } from './wait-for.js';

/**
 * A real file system of this size. It is mounted in a namespace of its own, which needs no root, and which also has the
 * disk whose wrapper is `within`. The caller stops it.
 */
export async function smallDisk(mebibytes: number, within: string[] = []) {
  const path = tempDir();
  const script = `mount -t tmpfs -o size=${mebibytes}m tmpfs "$0" && echo mounted && exec cat`;
  const [program, ...words] = [...within, 'unshare', '--map-root-user', '--mount', 'sh', '-c', script, path];
  const holder = new Child(program, words, {}, 'pipe');
  await waitFor('the mount', () => holder.output.includes('mounted') || !holder.isRunning);
  if (!holder.isRunning) throw new Error(`no file system can be mounted here: ${holder.output}`);
  const outside = `/proc/${holder.pid}/root${path}`;
  const ballast = join(outside, 'ballast');
  return {
    path,
    /** The path under which this process sees it. */
    outside,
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

export type SmallDisk = Awaited<ReturnType<typeof smallDisk>>;

/** The options of a test server that runs `program` with its streams on the disk, and has a copy of its log in `log`. */
export function natsOn(disk: SmallDisk, program: string) {
  const [dataDir, directory] = [tempDir(), tempDir()];
  const [binary, log] = [join(directory, 'nats-server'), join(directory, 'log')];
  symlinkSync(disk.path, join(dataDir, 'jetstream'));
  const command = [...disk.wrapper, program].map((word) => `'${word}'`).join(' ');
  writeFileSync(binary, `#!/usr/bin/env bash\nexec ${command} "$@" 2> >(tee -a '${log}' >&2)\n`, { mode: 0o755 });
  return { dataDir, binary, log };
}

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const doomed: string[] = [];

export function removeAtExit(path: string): string {
  if (doomed.length === 0) {
    process.once('exit', () => {
      for (const each of doomed) rmSync(each, { recursive: true, force: true });
    });
  }
  doomed.push(path);
  return path;
}

/** An empty directory that lasts as long as the process. */
export function scratchDirectory(): string {
  return removeAtExit(mkdtempSync(join(tmpdir(), 'millrace-')));
}

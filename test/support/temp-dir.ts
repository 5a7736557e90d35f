import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const made: string[] = [];

process.once('exit', () => {
  for (const path of made) rmSync(path, { recursive: true, force: true, maxRetries: 5 });
});

/** An empty directory. It is removed when the test file ends, after every hook that stops its users. */
export function tempDir(): string {
  const path = realpathSync(mkdtempSync(join(tmpdir(), 'millrace-')));
  made.push(path);
  return path;
}

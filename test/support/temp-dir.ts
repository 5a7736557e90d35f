import { mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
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

/** Gives a function that writes a file in `directory`, and returns its path. */
export const fileWriter = (directory: string) => (name: string, content: string | Uint8Array) => {
  writeFileSync(join(directory, name), content);
  return join(directory, name);
};

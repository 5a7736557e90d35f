import { execFile } from 'node:child_process';
import { existsSync, renameSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { exclusively, toolDir } from './go.js';

/** Fetches a jar such as `org.example:name:1.2.3` once, without its dependencies, and returns its path. */
export async function mavenJar(artifact: string): Promise<string> {
  const [, name, version] = artifact.split(':');
  const directory = toolDir(`${name}-${version}`);
  await exclusively(directory, async () => {
    if (existsSync(directory)) return;
    const draft = `${directory}.partial`;
    const args = ['-B', '-q', 'dependency:copy', `-Dartifact=${artifact}`, `-DoutputDirectory=${draft}`];
    await promisify(execFile)('mvn', args, { cwd: tmpdir() });
    renameSync(draft, directory);
  });
  return join(directory, `${name}-${version}.jar`);
}

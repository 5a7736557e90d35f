import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { exclusively, toolDir } from './go.js';

const run = promisify(execFile);

/**
 * Installs pinned requirements such as `nats-py==2.16.0` once, in a virtual environment that has nothing else, and
 * returns its interpreter. The packages' commands lie beside that.
 */
export async function pythonWith(...requirements: string[]): Promise<string> {
  const { stdout: version } = await run('python3', ['-VV']);
  const digest = createHash('sha256').update([version, ...requirements.toSorted()].join('\n'));
  const directory = toolDir(`python-${digest.digest('hex').slice(0, 12)}`);
  const [python, stamp] = [join(directory, 'bin', 'python'), join(directory, 'installed')];
  await exclusively(directory, async () => {
    if (existsSync(stamp) && existsSync(python)) return;
    await run('python3', ['-m', 'venv', '--clear', directory]);
    await run(python, ['-m', 'pip', 'install', '--quiet', '--no-compile', ...requirements]);
    writeFileSync(stamp, requirements.join('\n'));
  });
  return python;
}

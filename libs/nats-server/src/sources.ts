/** The ways to get a nats-server. Each works inside an empty directory and returns the path of the program. */
import { createHash } from 'node:crypto';
import { mkdir, readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pinnedVersion } from './binary.js';
import { runCommand } from './command.js';

export interface SourceContext {
  readonly directory: string;
  readonly env: NodeJS.ProcessEnv;
  /** Holds one folder for each release, named by its tag. */
  readonly releasesUrl: string;
}

export const goModule = `github.com/nats-io/nats-server/v2@v${pinnedVersion}`;

const minutes = 60_000;
/** A release archive is under 10 MB. */
const downloadBytesMax = 128 * 1024 * 1024;

export async function buildWithGo({ directory, env }: SourceContext): Promise<string> {
  const forThisMachine = { ...env, GOBIN: directory, GOOS: '', GOARCH: '' };
  await runCommand('go', ['install', goModule], { cwd: directory, env: forThisMachine, timeoutMs: 15 * minutes });
  return join(directory, 'nats-server');
}

/** The release's name for this platform: the name of its archive, and of the folder inside. */
export function releaseName(): string {
  const goArch: Record<string, string> = { x64: 'amd64', ia32: '386', arm: 'arm7', ppc64: 'ppc64le' };
  return `nats-server-v${pinnedVersion}-${process.platform}-${goArch[process.arch] ?? process.arch}`;
}

async function download(url: string, timeoutMs: number): Promise<Buffer> {
  const response = await fetch(url, { signal: AbortSignal.timeout(timeoutMs) });
  if (!response.ok || !response.body) {
    await response.body?.cancel();
    throw new Error(`${url} answered ${response.status}`);
  }
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body) {
    size += chunk.length;
    if (size > downloadBytesMax) throw new Error(`${url} is larger than ${downloadBytesMax} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Nothing is unpacked until the archive matches the release's SHA256SUMS. */
export async function downloadRelease({ directory, env, releasesUrl }: SourceContext): Promise<string> {
  const release = `${releasesUrl.replace(/\/+$/, '')}/v${pinnedVersion}`;
  const file = `${releaseName()}.tar.gz`;
  const sums = (await download(`${release}/SHA256SUMS`, 20_000)).toString();
  const lines = sums.split('\n').map((line) => line.trim().split(/\s+\*?/));
  const expected = lines.find(([, name]) => name === file)?.[0]?.toLowerCase();
  if (expected === undefined) throw new Error(`the release's SHA256SUMS does not list ${file}`);
  const archive = await download(`${release}/${file}`, 10 * minutes);
  const actual = createHash('sha256').update(archive).digest('hex');
  if (actual !== expected) throw new Error(`${file} has the checksum ${actual}, but SHA256SUMS says ${expected}`);
  await writeFile(join(directory, file), archive);
  const program = `${releaseName()}/nats-server`;
  await runCommand('tar', ['-xzof', file, program], { cwd: directory, env, timeoutMs: minutes });
  return join(directory, program);
}

/** Options that give apt package lists of its own, and drop the hooks that would update the system's state. */
async function privateAptOptions(directory: string): Promise<string[]> {
  const [lists, cache, config] = [join(directory, 'lists'), join(directory, 'cache'), join(directory, 'apt.conf')];
  await mkdir(join(lists, 'partial'), { recursive: true });
  await mkdir(join(cache, 'archives', 'partial'), { recursive: true });
  const hooks = ['Pre-Invoke', 'Post-Invoke', 'Post-Invoke-Success'];
  await writeFile(config, hooks.map((hook) => `#clear APT::Update::${hook};\n`).join(''));
  return ['-c', config, '-o', `Dir::State::Lists=${lists}`, '-o', `Dir::Cache=${cache}`];
}

/** Needs no root and installs nothing. apt checks the package against its signed lists. */
export async function unpackDebian({ directory, env }: SourceContext): Promise<string> {
  const settings = { cwd: directory, env, timeoutMs: 5 * minutes };
  try {
    await runCommand('apt-get', ['download', 'nats-server'], settings);
  } catch {
    // The system's lists may be missing or stale, and only root can refresh those.
    const options = await privateAptOptions(directory);
    // One unreachable source fails the whole update, so its error counts only if the download fails too.
    const updateError = await runCommand('apt-get', [...options, 'update'], settings).then(
      () => undefined,
      (error: unknown) => error,
    );
    await runCommand('apt-get', [...options, 'download', 'nats-server'], settings).catch((error: unknown) => {
      throw updateError ?? error;
    });
  }
  const archive = (await readdir(directory)).find((name) => name.endsWith('.deb'));
  if (archive === undefined) throw new Error('apt-get downloaded no package');
  await runCommand('dpkg-deb', ['--extract', archive, 'root'], settings);
  const files = await readdir(join(directory, 'root'), { recursive: true });
  const program = files.find((name) => name.endsWith('bin/nats-server'));
  if (program === undefined) throw new Error(`${archive} holds no nats-server`);
  return join(directory, 'root', program);
}

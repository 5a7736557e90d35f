import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, open, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { delimiter, isAbsolute, join, resolve } from 'node:path';
import { MillraceError } from '@millrace/model';
import { inspectBinary, type NatsBinary, oldestVersion, pinnedVersion } from './binary.js';
import { reasonOf } from './command.js';
import { acquireLock } from './lock.js';
import { buildWithGo, downloadRelease, goModule, unpackDebian } from './sources.js';

export interface FindOptions {
  /**
   * By default this process's. Besides PATH it may set MILLRACE_NATS_SERVER (the program to use),
   * MILLRACE_CACHE_DIR and MILLRACE_NATS_RELEASES_URL (a mirror of the release downloads).
   */
  readonly env?: NodeJS.ProcessEnv;
  /** Where to look after PATH. */
  readonly systemDirs?: readonly string[];
  /** Told of each slow step. */
  readonly onProgress?: (message: string) => void;
}

/** Debian installs the server outside an ordinary user's PATH. */
const defaultSystemDirs = ['/usr/local/sbin', '/usr/sbin'];
const defaultReleasesUrl = 'https://github.com/nats-io/nats-server/releases/download';
/** Longer than all the sources' time limits together. */
const cacheWaitMs = 45 * 60_000;

const pinnedFile = `nats-server-${pinnedVersion}-${process.platform}-${process.arch}`;
const debianFile = `nats-server-debian-${process.arch}`;
const sources = [
  { action: `building ${pinnedVersion} with Go`, file: pinnedFile, obtain: buildWithGo },
  { action: `downloading ${pinnedVersion}`, file: pinnedFile, obtain: downloadRelease },
  { action: "unpacking Debian's package", file: debianFile, obtain: unpackDebian },
];

interface Search extends Required<FindOptions> {
  /** Why each way has failed so far. */
  readonly failures: Set<string>;
}

/**
 * The server that MILLRACE_NATS_SERVER names; else an installed one; else one from the cache, which is filled on first
 * use. Any number of processes may call this at once: one fills the cache and the others wait for it.
 */
export async function findNatsServer(options: FindOptions = {}): Promise<NatsBinary> {
  const { env = process.env, systemDirs = defaultSystemDirs, onProgress = () => {} } = options;
  const search: Search = { env, systemDirs, onProgress, failures: new Set() };
  if (env.MILLRACE_NATS_SERVER) return namedServer(env.MILLRACE_NATS_SERVER, search);
  const installed = await firstUsable(onPath('nats-server', search), search);
  if (installed) return installed;
  if (search.failures.size === 0) search.failures.add('none is installed');
  const cached = await fromCache(search).catch((error: unknown) => {
    search.failures.add(`the cache cannot be used (MILLRACE_CACHE_DIR moves it): ${reasonOf(error)}`);
  });
  if (cached) return cached;
  const lines = [
    'no nats-server could be found or fetched:',
    ...[...search.failures].map((failure) => `  - ${failure}`),
    `Install nats-server ${oldestVersion} or newer, and put it on PATH or name it in MILLRACE_NATS_SERVER. Any of these will do:`,
    `  go install ${goModule}`,
    '  brew install nats-server',
    '  sudo apt-get install nats-server',
  ];
  throw new MillraceError('UNAVAILABLE', lines.join('\n'));
}

/** A server that the user chose is never swapped for another. */
async function namedServer(name: string, search: Search): Promise<NatsBinary> {
  const onSearchPath = name.includes('/') ? undefined : onPath(name, search).find((path) => existsSync(path));
  try {
    return await inspectBinary(onSearchPath ?? resolve(name));
  } catch (error) {
    throw new MillraceError('INVALID_OPTION', `MILLRACE_NATS_SERVER cannot be used: ${reasonOf(error)}`);
  }
}

function onPath(name: string, { env, systemDirs }: Search): string[] {
  const directories = [...(env.PATH ?? '').split(delimiter), ...systemDirs];
  return directories.filter((directory) => isAbsolute(directory)).map((directory) => join(directory, name));
}

async function firstUsable(paths: readonly string[], { failures }: Search): Promise<NatsBinary | undefined> {
  for (const path of paths.filter((candidate) => existsSync(candidate))) {
    try {
      return await inspectBinary(path);
    } catch (error) {
      failures.add(reasonOf(error));
    }
  }
  return undefined;
}

async function fromCache(search: Search): Promise<NatsBinary | undefined> {
  const { env } = search;
  const cache = resolve(env.MILLRACE_CACHE_DIR || join(env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'millrace'));
  const paths = [join(cache, pinnedFile), join(cache, debianFile)];
  const cached = await firstUsable(paths, search);
  if (cached) return cached;
  search.onProgress(`Getting a nats-server into ${cache}; this happens once`);
  const release = await acquireLock(join(cache, 'lock'), {
    pid: process.pid,
    waitMs: cacheWaitMs,
    refusal: (pid) => `process ${pid} is still filling ${cache}`,
  });
  try {
    return (await firstUsable(paths, search)) ?? (await fillCache(cache, search));
  } finally {
    await release();
  }
}

async function fillCache(cache: string, { env, onProgress, failures }: Search): Promise<NatsBinary | undefined> {
  const releasesUrl = env.MILLRACE_NATS_RELEASES_URL || defaultReleasesUrl;
  const staging = join(cache, 'staging');
  await mkdir(staging, { recursive: true });
  try {
    for (const { action, file, obtain } of sources) {
      onProgress(`nats-server: ${action}`);
      try {
        const directory = await mkdtemp(join(staging, 'try-'));
        return await publish(await obtain({ directory, env, releasesUrl }), join(cache, file));
      } catch (error) {
        failures.add(`${action}: ${reasonOf(error)}`);
        onProgress(`nats-server: ${reasonOf(error)}`);
      }
    }
    return undefined;
  } finally {
    await rm(staging, { recursive: true, force: true, maxRetries: 3 });
  }
}

/** A program appears in the cache whole, and only once it has run. */
async function publish(program: string, path: string): Promise<NatsBinary> {
  const { version } = await inspectBinary(program);
  const handle = await open(program);
  await handle.sync().finally(() => handle.close());
  await rename(program, path);
  return { path, version };
}

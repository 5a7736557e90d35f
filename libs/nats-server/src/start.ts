import { writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, MillraceError } from '@millrace/model';
import { inspectBinary, type NatsBinary } from './binary.js';
import { GuardedChild, type ServerExit } from './child.js';
import { lastLines, reasonOf } from './command.js';
import { configText, versionWarnings } from './config.js';
import { findNatsServer } from './find.js';
import { acquireLock } from './lock.js';

export interface StartOptions {
  /** Made if missing. It holds the streams, the configuration file and a lock. */
  readonly dataDir: string;
  /** 0 picks a free one. */
  readonly port: number;
  /** Whether to sync to disk before each acknowledgement, where the version can. */
  readonly sync: boolean;
  /** More text for the configuration file. It must leave the log on standard error, which tells when the server is up. */
  readonly config?: string;
  /** A path, or what `findNatsServer` returned. By default that is called. */
  readonly binary?: string | NatsBinary;
}

export interface NatsServer {
  readonly url: string;
  readonly port: number;
  readonly pid: number;
  readonly version: string;
  /** What this version lacks, to show to the user. */
  readonly warnings: string[];
  /** Resolves however the server ends; it never rejects. */
  readonly exited: Promise<ServerExit>;
  /** Shuts down cleanly, or kills a server that will not. Safe to repeat. */
  stop(): Promise<void>;
  /** SIGKILL. Safe to repeat. */
  kill(): Promise<void>;
}

const host = '127.0.0.1';
/** How long a server that was just killed gets to let go of its directory and its port. */
const handoverMs = 1500;
/** After a crash the server checks every stream before it listens. */
const readyMs = 10 * 60_000;
const stopGraceMs = 15_000;

/** Runs a nats-server with JetStream on loopback, and resolves once it takes clients. It dies with this process. */
export async function startNatsServer(options: StartOptions): Promise<NatsServer> {
  const { port, dataDir } = options;
  if (process.platform === 'win32') {
    throw new MillraceError('UNSUPPORTED', 'the embedded nats-server needs Linux, macOS or WSL');
  }
  if (!Number.isInteger(port) || port < 0 || port > 65_535) {
    throw new MillraceError('INVALID_OPTION', `the NATS port must be a whole number from 0 to 65535, not ${port}`);
  }
  try {
    return await launchOncePortIsFree(await chooseBinary(options.binary), options);
  } catch (error) {
    if (error instanceof MillraceError) throw error;
    throw new MillraceError('UNAVAILABLE', `nats-server cannot start in ${resolve(dataDir)}: ${reasonOf(error)}`);
  }
}

async function chooseBinary(binary: StartOptions['binary']): Promise<NatsBinary> {
  return typeof binary === 'string' ? inspectBinary(resolve(binary)) : (binary ?? findNatsServer());
}

async function launchOncePortIsFree(binary: NatsBinary, options: StartOptions): Promise<NatsServer> {
  const deadline = performance.now() + handoverMs;
  for (;;) {
    try {
      return await launch(binary, options);
    } catch (error) {
      if (!hasCode(error, 'IN_USE') || performance.now() > deadline) throw error;
      await sleep(200);
    }
  }
}

async function launch({ path, version }: NatsBinary, options: StartOptions): Promise<NatsServer> {
  const dataDir = resolve(options.dataDir);
  const configFile = join(dataDir, 'nats-server.conf');
  // Flags win over the file, so no extra configuration can move the server off loopback.
  const child = await GuardedChild.spawn(path, ['-c', configFile, '-a', host, '-p', String(options.port || -1)]);
  try {
    await acquireLock(join(dataDir, 'lock'), {
      pid: child.pid,
      waitMs: handoverMs,
      refusal: (pid) => `the data directory ${dataDir} is in use by another nats-server (process ${pid})`,
    });
    await writeFile(configFile, configText(dataDir, options.sync, version, options.config ?? ''), { mode: 0o600 });
    const port = await runUntilReady(child);
    return {
      url: `nats://${host}:${port}`,
      port,
      pid: child.pid,
      version,
      warnings: versionWarnings(version, options.sync),
      exited: child.exited,
      stop: () => child.stop(stopGraceMs),
      kill: () => child.kill(),
    };
  } catch (error) {
    await child.kill();
    throw error;
  }
}

/** Returns the port that the server listens on. */
async function runUntilReady(child: GuardedChild): Promise<number> {
  const listening = new Promise<number>((resolvePort) => {
    let port: string | undefined;
    let isReady = false;
    child.release((line) => {
      port ??= /\[INF\] Listening for client connections on \S+:(\d+)$/.exec(line)?.[1];
      isReady ||= line.endsWith('[INF] Server is ready');
      if (port !== undefined && isReady) resolvePort(Number(port));
    });
  });
  const outcome = await Promise.race([listening, child.exited, sleep(readyMs, undefined, { ref: false })]);
  if (typeof outcome === 'number') return outcome;
  if (outcome === undefined) throw new MillraceError('TIMEOUT', `nats-server was not ready after ${readyMs / 1000} s`);
  const busy = /:(\d+): bind: address already in use/.exec(outcome.log);
  if (busy) throw new MillraceError('IN_USE', `port ${busy[1]} on ${host} is in use by another program`);
  const reason = lastLines(outcome.log) || `it ended with ${outcome.code ?? outcome.signal}`;
  throw new MillraceError('UNAVAILABLE', `nats-server did not start: ${reason}`);
}

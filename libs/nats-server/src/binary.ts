import { versionAtLeast } from '@millrace/model';
import { runCommand } from './command.js';

export interface NatsBinary {
  readonly path: string;
  /** Such as `2.15.3`. */
  readonly version: string;
}

export const pinnedVersion = '2.15.3';
export const oldestVersion = '2.9.0';

/** Asks a program for its version, and throws unless it is a nats-server that Millrace can use. */
export async function inspectBinary(path: string): Promise<NatsBinary> {
  const output = await runCommand(path, ['-v'], { timeoutMs: 30_000 });
  const version = /^nats-server: v?(\d+\.\d+\.\d+\S*)/m.exec(output)?.[1];
  if (version === undefined) throw new Error(`${path} is not a nats-server`);
  if (!versionAtLeast(version, oldestVersion)) {
    throw new Error(`${path} is version ${version}, older than ${oldestVersion}`);
  }
  return { path, version };
}

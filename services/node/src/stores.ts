import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '@millrace/actor';
import { type ErrorCode, MillraceError } from '@millrace/model';
import { type FileStore, openFileStore } from '@millrace/storage';
import type { NodeOptions } from './options.js';

/** A store that is down stops only what needs it, so a node starts without an answer that takes longer. */
const probeMsMax = 10_000;

/** Throws when a remote store has no credentials, or cannot hold a lake. Any other failure may pass, and costs a warning. */
export async function probeStores(options: NodeOptions, logger: Logger): Promise<void> {
  const [lake, snapshots] = [options.lake, options.snapshots].map((at) =>
    at === undefined ? undefined : openFileStore(at),
  );
  const check = async (
    store: FileStore | undefined,
    attempt: Promise<void> | undefined,
    fatal: ErrorCode,
  ): Promise<void> => {
    if (!attempt) return;
    const silence = new MillraceError('UNAVAILABLE', `no answer in ${probeMsMax} ms`);
    const failure = attempt.then(() => undefined, MillraceError.from);
    const error = await Promise.race([failure, sleep(probeMsMax, silence, { ref: false })]);
    if (error?.code === fatal) throw error;
    if (error) logger.warn('a store could not be probed', { location: store?.location, error });
  };
  await Promise.all([
    ...[lake, snapshots].map((store) => check(store, store?.authenticate?.(), 'INVALID_OPTION')),
    // Snapshots need no conditional writes.
    check(lake, lake?.probe?.(), 'UNSUPPORTED'),
  ]);
}

import type { Site } from '@millrace/backup';
import { Bus } from '@millrace/bus';
import { busFlags, snapshotsFlag } from './connection.js';
import { type ValuesOf, withVariables } from './flags.js';
import { exitOnStop } from './signals.js';

/** For the commands that work on the cluster's storage, as a node does. */
export const siteFlags = withVariables({ ...busFlags, snapshots: snapshotsFlag });

export async function withSite<T>(flags: ValuesOf<typeof siteFlags>, use: (site: Site) => Promise<T>): Promise<T> {
  exitOnStop();
  const bus = await Bus.connect(flags);
  try {
    return await use({ bus, snapshots: flags.snapshots, signal: new AbortController().signal });
  } finally {
    await bus.close();
  }
}

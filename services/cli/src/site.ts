import type { Site } from '@millrace/backup';
import { Bus } from '@millrace/bus';
import { busFlags, snapshotsFlag } from './connection.js';
import { text, toggle, type ValuesOf, withVariables } from './flags.js';
import { tell } from './output/streams.js';
import { exitOnStop } from './signals.js';

/** For the commands that work on the cluster's storage, as a node does. */
export const siteFlags = {
  withoutLake: toggle("Leave the lake's files alone"),
  ...withVariables({
    lake: text('DIR|s3://BUCKET/PREFIX', "The cluster's lake; by default the one that its nodes have"),
    ...busFlags,
    snapshots: snapshotsFlag,
  }),
};

export async function withSite<T>(flags: ValuesOf<typeof siteFlags>, use: (site: Site) => Promise<T>): Promise<T> {
  exitOnStop();
  const bus = await Bus.connect(flags);
  try {
    const { snapshots, lake, withoutLake } = flags;
    const notify = (notice: string): void => tell(`notice: ${notice}`);
    return await use({ bus, snapshots, lake, withoutLake, notify, signal: new AbortController().signal });
  } finally {
    await bus.close();
  }
}

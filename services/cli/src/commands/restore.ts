import { createReadStream } from 'node:fs';
import { restore, restoreLake, verifyBackup } from '@millrace/backup';
import { fileError } from '@millrace/files';
import { defineCommand, exitCodes } from '../command.js';
import { streamBytesFlag } from '../connection.js';
import { integer, toggle } from '../flags.js';
import { counted, tell } from '../output/streams.js';
import { siteFlags, withSite } from '../site.js';

export const command = defineCommand({
  args: ['FILE'],
  flags: {
    check: toggle('Only read the backup and verify its checksums'),
    replicas: integer('Copies of each stream; by default as many as it had', 1, 5),
    streamBytes: streamBytesFlag,
    lakeOnly: toggle("Put back only the lake's files, for tables of which the lake has no snapshot"),
    ...siteFlags,
  },
  examples: ['millrace restore monday.backup --lake /mnt/lake', 'millrace restore --check monday.backup'],
  async run(flags, [path = '']): Promise<number> {
    const source = { name: path, open: () => chunksOf(path) };
    if (flags.lakeOnly && !flags.check) {
      const filled = await withSite(flags, (site) => restoreLake(site, source));
      tell(`Restored the lake's files of ${counted(filled, 'table')}.`);
      return exitCodes.ok;
    }
    const { time, catalog, events, directories } = await (flags.check
      ? verifyBackup(source)
      : withSite(flags, (site) => restore(site, source, flags.replicas)));
    const tables = [...catalog.values()].filter((entry) => entry.kind === 'table' && entry.table.owner === undefined);
    const held = `${counted(tables.length, 'table')} and ${counted(events, 'waiting event')}`;
    tell(`${flags.check ? `${path} is sound, with` : 'Restored'} ${held} as of ${new Date(time).toISOString()}.`);
    if (directories.size > 0) tell(`The backup holds the lake's files of ${counted(directories.size, 'table')}.`);
    return exitCodes.ok;
  },
});

async function* chunksOf(path: string): AsyncGenerator<Uint8Array> {
  try {
    yield* createReadStream(path, { highWaterMark: 1024 * 1024 });
  } catch (error) {
    throw fileError('read', path, error);
  }
}

import { createReadStream } from 'node:fs';
import { restore, verifyBackup } from '@millrace/backup';
import { fileError } from '@millrace/files';
import { defineCommand, exitCodes } from '../command.js';
import { integer, toggle } from '../flags.js';
import { counted, tell } from '../output/streams.js';
import { siteFlags, withSite } from '../site.js';

export const command = defineCommand({
  args: ['FILE'],
  flags: {
    check: toggle('Only read the backup and verify its checksums'),
    replicas: integer('Copies of each stream; by default as many as it had', 1, 5),
    ...siteFlags,
  },
  examples: ['millrace restore monday.backup', 'millrace restore --check monday.backup'],
  async run(flags, [path = '']): Promise<number> {
    const source = { name: path, open: () => chunksOf(path) };
    const { time, catalog, events } = await (flags.check
      ? verifyBackup(source)
      : withSite(flags, (site) => restore(site, source, flags.replicas)));
    const tables = [...catalog.values()].filter((entry) => entry.kind === 'table' && entry.table.owner === undefined);
    const held = `${counted(tables.length, 'table')} and ${counted(events, 'waiting event')}`;
    tell(`${flags.check ? `${path} is sound, with` : 'Restored'} ${held} as of ${new Date(time).toISOString()}.`);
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

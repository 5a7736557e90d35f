import { backUp } from '@millrace/backup';
import { writeWhole } from '@millrace/files';
import { defineCommand, exitCodes } from '../command.js';
import { UsageError } from '../flags.js';
import { tell } from '../output/streams.js';
import { siteFlags, withSite } from '../site.js';

export const command = defineCommand({
  args: ['FILE'],
  flags: siteFlags,
  examples: ['millrace backup monday.backup', 'millrace backup monday.backup --lake s3://company/lake'],
  async run(flags, [path = '']): Promise<number> {
    if (/\.gz$/i.test(path)) throw new UsageError('a backup is compressed already, so its name may not end in .gz');
    await withSite(flags, (site) => writeWhole(path, backUp(site)));
    tell(`Backed up the cluster to ${path}.`);
    return exitCodes.ok;
  },
});

import { readText, Source } from '@millrace/files';
import { defineCommand, exitCodes } from '../command.js';
import { connectionFlags, withClient } from '../connection.js';
import { choice, encodingFlag, text, toggle, UsageError, withDefault } from '../flags.js';
import { resultFormats } from '../output/formats.js';
import { abortOnStop, exitOnStop } from '../signals.js';
import { runScript } from '../sql/script.js';
import { runShell } from '../sql/shell.js';

/** A script is held in memory whole, and sent a statement at a time. */
const scriptCharactersMax = 256 * 1024 * 1024;
/** Time to tell the server that a query is no longer wanted. */
const stopGraceMs = 5000;

export const command = defineCommand({
  args: ['[STATEMENTS]'],
  flags: {
    file: { ...text('FILE', 'Run the statements in this file; - is standard input'), short: '-f' },
    format: withDefault(choice(resultFormats, 'How results are printed'), 'table'),
    encoding: encodingFlag,
    idempotent: toggle('Skip what exists, and run nothing if a statement is not safe to run twice'),
    ...connectionFlags,
  },
  examples: ['millrace sql', 'millrace sql --format json "SELECT * FROM users"', 'millrace sql -f schema.sql'],
  async run(flags, [statements]): Promise<number> {
    const { file, format, encoding } = flags;
    if (file !== undefined && statements !== undefined) throw new UsageError('give statements or --file, not both');
    if (statements !== undefined && /^\S+\.sql$/i.test(statements)) {
      throw new UsageError(`to run a file, pass -f ${statements}`);
    }
    exitOnStop();
    if (file === undefined && statements === undefined && process.stdin.isTTY) {
      await withClient(flags, (client) => runShell(client, format));
      return exitCodes.ok;
    }
    const script = statements ?? (await readText(await Source.open(file ?? '-'), encoding, scriptCharactersMax));
    return withClient(flags, (client) =>
      runScript(client.session(), script, format, abortOnStop(stopGraceMs), flags.idempotent),
    );
  },
});

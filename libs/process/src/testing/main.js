import { writeSync } from 'node:fs';
import { MillraceError } from '@millrace/model';
import { parent, serveParent, settingsFromParent } from '@millrace/process';

serveParent(async (request) => {
  if (request === 'settings') return settingsFromParent();
  if (request === 'ask') return parent.call('question');
  if (request === 'refuse') throw new MillraceError('BAD_REQUEST', 'refused');
  if (request === 'hang') await new Promise(() => undefined);
  if (request === 'chatter') for (const junk of [null, 'text', 7, {}]) process.send(junk);
  if (request === 'exit') process.exit(writeSync(2, 'last words'));
  if (request === 'abort') process.abort();
  return process.pid;
});

/** `npm start`. The command runs in this very process, so that the signals which npm passes on reach it. */
import './prepare.js';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { root } from './run.js';

// npm cannot pass on SIGKILL, so its disappearance stands for a request to stop.
const parent = process.ppid;
const watch = setInterval(() => {
  if (process.ppid === parent) return;
  clearInterval(watch);
  process.kill(process.pid, 'SIGTERM');
}, 250).unref();

const launcher = join(root, 'services', 'cli', 'bin', 'millrace.js');
process.argv.splice(1, 1, launcher, 'dev');
await import(pathToFileURL(launcher).href);

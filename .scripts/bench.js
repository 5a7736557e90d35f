/** `npm run bench [-- --quick --json NAME…]` */
import './prepare.js';
import { run } from './run.js';

process.exitCode = await run(process.execPath, ['--import', 'tsx', 'test/bench/run.ts', ...process.argv.slice(2)]);

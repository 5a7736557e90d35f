/** `npm run test:chaos [-- --faults N --seed N]` */
import './prepare.js';
import { run } from './run.js';

process.exitCode = await run(process.execPath, ['--import', 'tsx', 'test/chaos/run.ts', ...process.argv.slice(2)]);

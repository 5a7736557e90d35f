/** `node .scripts/long-run.js TEST_FILE [--seed N] [--rounds N]` runs a generator's test long, by default from a fresh seed. */
import './prepare.js';
import { parseArgs } from 'node:util';
import { fail, run } from './run.js';

const options = { seed: { type: 'string' }, rounds: { type: 'string', default: '50' } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });
if (!Object.values(values).every((value) => /^\d{1,9}$/.test(value))) fail('--seed and --rounds take whole numbers.');

const env = { ...process.env, MILLRACE_ROUNDS: values.rounds, ...(values.seed && { MILLRACE_SEED: values.seed }) };
process.exitCode = await run(process.execPath, ['--import', 'tsx', '--test-reporter=spec', ...positionals], { env });

/** CI runs the short form of a long test, or leaves it out. `npm run test:full` runs every test at its full size. */
export const isFullRun = process.env.MILLRACE_FULL_RUN === '1';

/** The options of a test that CI leaves out. Its feature must have a quicker test as well. */
export const fullRunOnly = { skip: !isFullRun && 'npm run test:full' };

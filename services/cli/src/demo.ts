import { existsSync } from 'node:fs';
import { cp } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { demoFunctionsDir, type RunningDemo, scriptPath, startDemo } from '@millrace/demo';
import { hasCode, MillraceError } from '@millrace/model';
import type { Logger } from '@millrace/node';
import { tell } from './output/streams.js';

/** The demo's function is kept with its data, since its jobs also run when `dev` is next started without the flag. */
export async function functionsOf(data: string, demo: boolean): Promise<string | undefined> {
  const directory = join(data, 'functions');
  if (demo) await cp(demoFunctionsDir, directory, { recursive: true });
  return existsSync(directory) ? directory : undefined;
}

export async function openShop(servers: string, logger: Logger): Promise<RunningDemo> {
  tell('Opening the demo shop: its tables, jobs and recent history.');
  const onError = (error: unknown): void => logger.warn("the demo's traffic was interrupted", { error });
  return startDemo({ servers, onError }).catch((error: MillraceError) => {
    if (!hasCode(error, 'FUNCTION_NOT_FOUND')) throw error;
    const advice = `copy the files of ${demoFunctionsDir} there, or leave --functions-dir out`;
    throw new MillraceError('FUNCTION_NOT_FOUND', `${error.message}; ${advice}`);
  });
}

/** `servers` is the flag that leads `millrace` to the cluster, if it needs one. */
export function demoWelcome(http: string, servers: string): string {
  return `The demo shop is taking orders. Watch its dashboard and its jobs in the console:

  ${http}

In another terminal, follow the orders, find what the canary release breaks, and see the lake grow:

  npx millrace tail${servers} shop.order_details
  npx millrace sql${servers} "SELECT * FROM shop.canary_alerts ORDER BY minute_start DESC LIMIT 10"
  npx millrace sql${servers} 'SELECT * FROM shop.\`orders$snapshots\`'

Add a column to a table while five jobs write to it:

  npx millrace sql${servers} --idempotent -f ${relative('.', scriptPath('shop-stats-new-column'))}

docs/recipes.md explains each scenario.`;
}

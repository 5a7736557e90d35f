import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { runCli } from '../support/cli.js';
import { tempDir } from '../support/index.js';
import { asOfBackup, check, type Violation } from './checker.js';
import type { Draw } from './schedule.js';
import { Workload } from './workload.js';
import { World } from './world.js';

async function millrace(world: World, ...args: string[]): Promise<void> {
  const { code, stderr } = await runCli([...args, '--servers', world.nats.url], { wrapper: world.wrapper });
  if (code !== 0) throw new Error(`millrace ${args[0]} ended with ${code}: ${stderr}`);
}

/**
 * Takes a backup while tables are overwritten, rescaled and trimmed, and sometimes while a node is killed. Restores it
 * into a world of its own, goes on with the workload there, and checks that against the history up to the backup.
 */
export async function backUpAndRestore(world: World, { node, shares }: Draw, workload: Workload): Promise<Violation[]> {
  const file = join(tempDir(), 'backup');
  const kill = async () => {
    await sleep(shares[1] * 8000);
    await world.nodes[node].stop('SIGKILL');
    await world.startNode(node);
  };
  const meanwhile = Promise.all([workload.churn(), shares[1] < 0.25 && kill()]);
  meanwhile.catch(() => undefined);
  await sleep(shares[0] * 4000);
  const start = performance.now();
  await millrace(world, 'backup', file);
  const history = asOfBackup(workload.calls, start, performance.now());
  await meanwhile;

  const copy = new World({ servers: 1, nodes: 1, leaseMs: world.options.leaseMs, nats: world.options.nats });
  const heir = new Workload({ ...workload.options, history });
  const restore = (...flags) => millrace(copy, 'restore', file, '--replicas', '1', ...flags);
  try {
    // Running nodes tell the command where their lake is.
    if (shares[1] < 0.6) await copy.start().then(() => restore());
    else await copy.start(() => restore('--lake', copy.lake));
    await heir.start(copy.clientLink.url, Math.floor(shares[0] * 1e6));
    await heir.advance();
    if (node % 2 === 1) await heir.churn();
    const outcome = await heir.finish();
    const unread = outcome
      ? []
      : [{ kind: 'error' as const, detail: `the tables could not be read: ${heir.lastError}` }];
    return [...check(heir.calls, outcome), ...unread].map((each) => ({
      ...each,
      detail: `after a restore, ${each.detail}`,
    }));
  } finally {
    await heir.close();
    await copy.stop();
    world.lives.push(...copy.lives);
  }
}

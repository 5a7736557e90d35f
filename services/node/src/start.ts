import { budgetsOf, containerMemoryBytes } from './budgets.js';
import { createLogger } from './logger.js';
import { type RunningNode, runNode } from './node.js';
import type { NodeOptions } from './options.js';
import { probeStores } from './stores.js';

/** Fits a node to its container, tries its stores, and starts it. Resolves when it serves its share of the cluster. */
export async function startNode(options: NodeOptions): Promise<RunningNode> {
  const logger = options.logger ?? createLogger({ format: 'json', level: 'info' });
  const limits = { memoryBytes: options.memoryBytes ?? containerMemoryBytes(), diskBytes: options.diskBytes };
  const { excess, lake, mailboxesBytes, ...budgets } = budgetsOf({ ...options, ...limits });
  if (limits.memoryBytes ?? limits.diskBytes) logger.info('budgets follow from limits', { limits, ...budgets, lake });
  if (Object.keys(excess).length > 0)
    logger.warn("the budgets add up to more than the node's limits", { limits, excess });
  await probeStores(options, logger);
  return runNode({ ...options, ...budgets, lakeLimits: lake, mailboxesBytes, logger });
}

export type { Logger } from '@millrace/actor';
export { createLogger, logLevels } from './logger.js';
export { type RunningNode, startNode } from './node.js';
export { type NodeOptions, nodeDefaults } from './options.js';
export { WorkerLink } from './siblings.js';
export { startWorkers } from './workers.js';

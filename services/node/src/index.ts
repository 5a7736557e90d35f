export type { Logger } from '@millrace/actor';
export { createLogger, logLevels } from './logger.js';
export type { RunningNode } from './node.js';
export { type NodeOptions, nodeDefaults } from './options.js';
export { WorkerLink } from './siblings.js';
export { startNode } from './start.js';
export { startWorkers } from './workers.js';

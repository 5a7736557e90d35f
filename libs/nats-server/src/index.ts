export type { ServerExit } from './child.js';
export { findNatsServer } from './find.js';
export { acquireLock } from './lock.js';
export { type NatsServer, type StartOptions, startNatsServer } from './start.js';

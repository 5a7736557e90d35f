export { type NatsBinary, versionAtLeast } from './binary.js';
export type { ServerExit } from './child.js';
export { type FindOptions, findNatsServer } from './find.js';
export { acquireLock } from './lock.js';
export { type NatsServer, type StartOptions, startNatsServer } from './start.js';

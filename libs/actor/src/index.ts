export { type Actor, type ActorContext, defineKind, type Handlers, type HostedKind, Later } from './actor.js';
export { ActorHost, type HostLimits } from './host.js';
export * from './logger.js';
export { Allowance } from './mailbox.js';
export { Pacer, paceEveryRows } from './pacer.js';

export { type Actor, type ActorContext, DeferredReply, defineKind, type Handlers, type HostedKind } from './actor.js';
export { ActorHost } from './host.js';
export * from './logger.js';
export { Allowance } from './mailbox.js';
export { Pacer, paceEveryRows } from './pacer.js';

/** Every actor belongs to one of this many slots, and every slot to one node. Part of the wire format. */
export const slotCount = 1024;

/** Maps each verb of an actor to what it takes and what it answers. */
export type Protocol<P> = { [Verb in keyof P]: { request: unknown; reply: unknown } };

/** Names one actor. `P` is its protocol. */
export interface Address<P> {
  readonly kind: string;
  /** Subject tokens. */
  readonly path: readonly string[];
  readonly slot: number;
  /** Carries the type; never set. */
  readonly protocol?: P;
}

/** Spreads names over the slots with FNV-1a. */
export function slotOfName(name: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < name.length; index++) hash = Math.imul(hash ^ name.charCodeAt(index), 0x01000193);
  return ((hash ^ (hash >>> 16)) >>> 0) % slotCount;
}

/** An actor that lives wherever its name hashes to. */
export function addressOf<P>(kind: string, ...path: string[]): Address<P> {
  return { kind, path, slot: slotOfName([kind, ...path].join('.')) };
}

/** Sends one message to one actor, once. A TIMEOUT or UNAVAILABLE error leaves the outcome unknown. */
export interface Caller {
  call<P extends Protocol<P>, Verb extends keyof P & string>(
    address: Address<P>,
    verb: Verb,
    request: P[Verb]['request'],
    timeoutMs: number,
  ): Promise<P[Verb]['reply']>;
}

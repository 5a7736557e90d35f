import { retrying } from '@millrace/async';
import type { Address, Caller, Protocol } from '@millrace/bus';
import type { TableDescriptor, TableName } from '@millrace/model';

/** Where descriptors come from. */
export interface Directory {
  /** The newest descriptor that is at hand without asking anyone. */
  peek(name: TableName): TableDescriptor | undefined;
  /** A descriptor at least as new as every change made before the call, or TABLE_NOT_FOUND. */
  load(name: TableName): Promise<TableDescriptor>;
}

/** A way into the cluster. */
export interface Link {
  readonly caller: Caller;
  readonly directory: Directory;
  /** For how long a request is retried. */
  readonly deadlineMs: number;
  /** Ends all retries. */
  readonly signal: AbortSignal;
}

/** Sends a request that is safe to repeat, until it is answered or the link's deadline passes. */
export function ask<P extends Protocol<P>, Verb extends keyof P & string>(
  link: Pick<Link, 'caller' | 'deadlineMs' | 'signal'>,
  address: Address<P>,
  verb: Verb,
  request: P[Verb]['request'],
  extraMs = 0,
): Promise<P[Verb]['reply']> {
  return retrying(link, (timeoutMs) => link.caller.call(address, verb, request, timeoutMs + extraMs));
}

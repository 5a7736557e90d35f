// What the catalog holds while a replaced view's table takes the rows of its new query.
import { ask, type Link } from '@millrace/access';
import { type Address, addressOf, type CatalogObject } from '@millrace/bus';
import type { CatalogReplica } from '@millrace/cluster';
import { MillraceError, qualifiedName, type TableName } from '@millrace/model';
import type { TableId } from '../job-plan.js';
import { pollMs } from '../run/protocol.js';

export const swapFormatVersion = 1;

export interface SwapRecord {
  readonly version: number;
  /** Starts the ids of the writers that copy the rows. */
  readonly id: string;
  /** The hidden table that has the new rows. Nothing writes to it any more. */
  readonly staging: TableId;
  /** The actors that filled it, and that go on in the view's table. */
  readonly writers: readonly string[];
}

/** It has the view's name. */
export type Swap = CatalogObject<SwapRecord>;

export interface SwapProtocol {
  /** Waits a while for the swap to end. Throws if its last attempt failed in a way that time does not mend. */
  wait: { request: null; reply: null };
}

export function swapAddress({ database, name, value }: Swap): Address<SwapProtocol> {
  return addressOf('swap', database, name, value.staging.id);
}

export function swapOf(catalog: CatalogReplica, view: TableName): Swap | undefined {
  const swap = catalog.object<SwapRecord>('swap', view);
  if (!swap || swap.value.version === swapFormatVersion) return swap;
  throw new MillraceError(
    'UNKNOWN_FORMAT',
    `the swap of ${qualifiedName(view)} has format version ${swap.value.version}`,
  );
}

/** Resolves once the view has no swap under way. */
export async function awaitSwap(catalog: CatalogReplica, link: Link, view: TableName): Promise<void> {
  for (let swap = swapOf(catalog, view); swap; swap = swapOf(catalog, view)) {
    await ask(link, swapAddress(swap), 'wait', null, pollMs).catch((error: unknown) => {
      if (link.signal.aborted || !MillraceError.from(error).retryable) throw error;
    });
  }
}

import { MiB } from '@millrace/model';

/** NATS sets the whole of a stream's limit aside, so by default each takes a small share of the account. */
const streamsInAccount = 32;
const defaultBytesMax = 1024 * MiB;
const keyedBytes = 16 * MiB;

interface AccountLimits {
  readonly max_storage: number;
  readonly storage_max_stream_bytes: number;
}

/** JetStream's account information. A limit that is not above 0 is none. */
export interface AccountInfo {
  readonly limits: AccountLimits;
  readonly tiers?: Readonly<Record<string, { readonly limits: AccountLimits }>>;
}

interface Wish {
  readonly replicas: number;
  readonly maxBytes?: number;
  readonly maxMessagesPerSubject?: number;
}

/** The size of a stream in an account that demands one. `chosen` is the operator's, for streams that hold rows. */
export function streamBytes(account: AccountInfo, wish: Wish, chosen: number | undefined): number {
  const tier = account.tiers?.[`R${wish.replicas}`];
  const limits = (tier ?? account).limits;
  const bound = (limit: number): number => (limit > 0 ? limit : Number.POSITIVE_INFINITY);
  // A tier counts one replica of a stream, and an account without tiers counts each.
  const share = Math.floor(bound(limits.max_storage) / (tier ? 1 : wish.replicas) / streamsInAccount);
  const wanted = wish.maxMessagesPerSubject === 1 ? keyedBytes : (chosen ?? Math.min(share, defaultBytesMax));
  return Math.min(wanted, bound(wish.maxBytes ?? 0), bound(limits.storage_max_stream_bytes));
}

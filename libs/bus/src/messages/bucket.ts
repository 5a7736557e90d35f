import type { ColumnId, Compression, ErrorBody, Key, TableDescriptor } from '@millrace/model';
import type { Traces } from '@millrace/telemetry';
import { type Address, slotCount } from '../rpc/address.js';

export function bucketAddress(table: TableDescriptor, bucket: number): Address<BucketProtocol> {
  const path = [table.database, table.name, table.id, String(bucket)];
  return { kind: 'bucket', path, slot: (table.firstSlot + bucket) % slotCount };
}

/** The revision of the sender's descriptor. Whoever has the older one catches up before going on. */
export interface Revised {
  readonly revision: number;
}

/** `count` rows in one of the table's row encodings under schema `schema`. */
export interface EncodedRows extends Revised {
  readonly schema: number;
  readonly count: number;
  readonly rows: Uint8Array;
}

/** Keys or prefixes. With `changedBy`, a row whose last change was committed after that time is left out. */
export interface RowsRequest extends EncodedRows {
  readonly changedBy?: number | undefined;
}

/** Names the offset of the bucket's next change: the reply reflects exactly the changes below it. */
export interface AsOf extends Revised {
  readonly head: number;
}

export interface WriterHeader {
  readonly id: string;
  /** A position that the bucket must have applied first, or 0. It keeps pipelined requests in order. */
  readonly after: number;
  /** The writer will not send positions up to this again, so the bucket may forget their notes. */
  readonly confirmed: number;
  /** How long after its last write the bucket remembers the writer; 0 is for ever. */
  readonly keepMs: number;
  /** A writer id that comes again with another fingerprint is refused. */
  readonly fingerprint?: string | undefined;
  /**
   * Set when this writer sends one write of another in parts. Its positions count from 1 for each such write, and a
   * bucket where the other writer has reached that position skips them all.
   */
  readonly partOf?: { readonly id: string; readonly position: number } | undefined;
}

/**
 * Writes in units. Each unit commits atomically together with its position, and a unit whose position the bucket has
 * already applied is skipped.
 */
export interface WriteRequest extends EncodedRows {
  readonly writer: WriterHeader;
  /** The position of each unit, rising. */
  readonly positions: readonly number[];
  /** The count of rows of each unit. */
  readonly counts: readonly number[];
  /** What is left out when a row cannot be merged: its whole unit, or that row alone. */
  readonly reject: 'unit' | 'row';
  /** Commits with the unit of a request that has exactly one, and not if that unit is rejected. */
  readonly mark?: MarkUpdate | undefined;
  readonly traces?: Traces | undefined;
}

/** How a unit fell short of being applied in full. A repeated unit gets the notes of its first time. */
export interface WriteNote {
  readonly position: number;
  /** The row, within its unit, that could not be merged. */
  readonly row?: number;
  readonly error?: ErrorBody;
  /** How many of the unit's deletes changed nothing, or of its assignments found no row. */
  readonly missed?: number;
  /** The bucket was retired before it applied the unit, which now belongs to the table's next generation. */
  readonly moved?: true;
}

/** A small named value that a bucket keeps in its log, such as a reader's position. */
export interface Mark {
  /** 1 when first set, and one more with each update. */
  readonly version: number;
  readonly value: Uint8Array;
  /** The log is kept from this offset on, whatever its TTL. */
  readonly hold?: number | undefined;
  /** The id of a table. The mark is removed once that table has been dropped. */
  readonly owner?: string | undefined;
}

export interface MarkUpdate extends Pick<Mark, 'hold' | 'owner'> {
  readonly name: string;
  /** Null removes the mark. */
  readonly value: Uint8Array | null;
  /** When given, the update fails with VERSION_CONFLICT unless the mark has this version (0: it is absent). */
  readonly expect?: number | undefined;
}

/** Starts the ids of the writers that a client may be. */
export const clientWriterPrefix = 'client:';

/** Starts the ids of a job's writers. The id of its state follows, and a colon. */
export const jobWriterPrefix = 'job:';

/** Selects the partitions that match any pattern. A pattern has a value, or null for any, for each partition column. */
export type PartitionFilter = readonly (readonly (string | null)[])[];

export interface Pruning {
  readonly columns?: readonly ColumnId[] | undefined;
  readonly partitions?: PartitionFilter | undefined;
  /** A read of the log also gives the changes of partitions that are now in the lake alone. */
  readonly archived?: boolean | undefined;
}

/** Consecutive changes of one partition, from one commit. A -U and its +U are always in the same segment. */
export interface Segment {
  readonly offset: number;
  readonly count: number;
  readonly time: number;
  readonly schema: number;
  readonly partition: number;
  /** A `ChangeKind` for each row; null when all are inserts. */
  readonly kinds: Uint8Array | null;
  /** An Arrow batch. After pruning it has those of the wanted columns that the schema has, in the wanted order. */
  readonly batch: Uint8Array;
  /** Set when `batch` is no Arrow batch, but whole rows in their encoding, under this compression. They are not pruned. */
  readonly asRows?: Compression;
  /** The traces that go on from its commit. */
  readonly traces?: Traces;
}

/** The tombstone record of one key, and the bucket of the next generation that it belongs in. */
export interface TombstoneCopy {
  readonly bucket: number;
  readonly key: Key;
  readonly record: Uint8Array;
}

export interface BucketProtocol {
  write: { request: WriteRequest; reply: AsOf & { readonly notes: readonly WriteNote[] } };
  /**
   * As `write`, with whole rows and deletes that are stored as they are. It is for a generation that is filled from
   * another, and for locked partitions, which take it from writers whose ids start with that of the lock.
   */
  copy: BucketProtocol['write'];
  /**
   * Under a settled lock, takes the rows of a log table's locked partitions out of every read; of a table that is locked
   * whole, those from the offset `from` on. Only `writer` may then copy the new rows in.
   */
  replace: { request: Revised & { readonly writer: string; readonly from: number }; reply: null };
  /**
   * `write` as a table's writers may send it: with no mark, and a writer under `clientWriterPrefix`. So they cannot
   * move the position of a job, of event ingest or of an idempotency key. Its values are checked against their types.
   */
  submit: BucketProtocol['write'];
  /** Answers the first `count` keys, each as a presence byte and a row; fewer than all when the reply is full. */
  lookup: { request: RowsRequest; reply: EncodedRows & AsOf };
  /** As `lookup`, but inserts the keys that are missing. */
  resolve: { request: EncodedRows; reply: EncodedRows & AsOf };
  /**
   * The rows under each prefix of `parts` sort columns, the first prefix resuming after `after`. When the reply is
   * full, `counts` covers fewer prefixes, and `last` is set if the last of them may have more rows.
   */
  prefix: {
    request: RowsRequest & {
      readonly parts: number;
      readonly after?: Key | undefined;
      readonly rowsMax?: number | undefined;
    };
    reply: EncodedRows & AsOf & { readonly counts: readonly number[]; readonly last: Key | null };
  };
  /** A page of rows in key order, as a batch like a segment's. `last` is null once no rows remain. */
  scan: {
    request: Revised & Pruning & { readonly after?: Key | undefined; readonly rowsMax?: number | undefined };
    reply: AsOf & { readonly schema: number; readonly batch: Uint8Array; readonly last: Key | null };
  };
  /**
   * Changes from `offset` on, waiting up to `waitMs` for one. The first segment may start before `offset`.
   * Without `takesRows`, every segment comes as an Arrow batch.
   */
  read: {
    request: Revised & Pruning & { readonly offset: number; readonly waitMs: number; readonly takesRows?: boolean };
    reply: AsOf & { readonly segments: readonly Segment[]; readonly next: number };
  };
  /** `start` is the oldest offset kept or, given a time, the first offset committed at or after it. The lake has the changes below `tiered`. */
  offsets: {
    request: Revised & { readonly time?: number | undefined };
    reply: AsOf & { readonly start: number; readonly tiered?: number | undefined };
  };
  /**
   * A page of the tombstone records that changed at or after `changedFrom`, for a generation of `buckets` buckets.
   * `last` is null once none remain. Whatever changes after this reply does so at or after `time`.
   */
  tombstones: {
    request: Revised & { readonly after?: Key | undefined; readonly changedFrom: number; readonly buckets: number };
    reply: Revised & { readonly copies: readonly TombstoneCopy[]; readonly last: Key | null; readonly time: number };
  };
  /** For a generation that is filled from another. */
  copyTombstones: { request: Revised & { readonly copies: readonly TombstoneCopy[] }; reply: null };
  /** Forgets a page of tombstones; with `seal`, a lock's id, only while that is settled. `last` is null once none remain. */
  forgetTombstones: {
    request: Revised & Pick<Pruning, 'partitions'> & { readonly after?: Key | undefined; readonly seal?: string };
    reply: Revised & { readonly last: Key | null };
  };
  /** The last position that the bucket has committed for a writer; 0 for one that it does not know. */
  writerPosition: { request: { readonly id: string }; reply: number };
  /** The next writers, by id, whose ids start with `prefix`, each with its position. The list is empty after the last. */
  writers: {
    request: { readonly prefix: string; readonly after: string };
    reply: readonly (readonly [id: string, position: number])[];
  };
  getMark: { request: { readonly name: string }; reply: Mark | null };
  setMark: { request: MarkUpdate; reply: Mark | null };
  /** Reads, and with `value` first sets or removes, a named consumer's position. Readers of the table may send it. */
  consumer: { request: { readonly name: string; readonly value?: Uint8Array | null }; reply: Uint8Array | null };
  /** Applies the TTLs, reclaims space and trims the log now. With `verify` it replaces a damaged snapshot too. */
  maintain: { request: Revised & { readonly verify?: boolean }; reply: null };
  stats: { request: null; reply: BucketStats };
}

export interface BucketStats {
  readonly start: number;
  readonly head: number;
  /** Entries of the shard: rows, expired and dropped ones until they are reclaimed, and bookkeeping. */
  readonly shardEntries: number;
  readonly shardBytes: number;
  /** What waits for a flush. A node of the first release does not say. */
  readonly cacheBytes?: number;
}

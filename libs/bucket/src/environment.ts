import type { Logger } from '@millrace/actor';
import type { BlobStore, Bus, Caller } from '@millrace/bus';
import { type Clock, type MillraceError, qualifiedName, type TableDescriptor } from '@millrace/model';

/** The node's copy of the catalog, as buckets need it. */
export interface TableSource {
  tableById(id: string): TableDescriptor | undefined;
  /** Each table once for each of its generations of buckets. */
  generations(): TableDescriptor[];
  writersOf(table: TableDescriptor): {
    refusalOf(writer: string): MillraceError | undefined;
    /** Whether the writer may copy rows into buckets that are in use. */
    isSwap(writer: string): boolean;
  };
  /** Catches up with every change that was made before the call. */
  sync(): Promise<void>;
  /** Calls `listener` after each change, until the returned function is called. */
  onChange(listener: () => void): () => void;
}

/** Where trouble with storage is told, for the log and for `status`. */
export interface ProblemSink {
  /** Something that has been dealt with. */
  report(place: string, message: string): void;
  /** Something that lasts until `end`. */
  begin(place: string, message: string): void;
  end(place: string): void;
}

/** What the buckets of one node share. */
export interface BucketEnvironment {
  readonly bus: Bus;
  readonly caller: Caller;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly problems: ProblemSink;
  /** Throws STORAGE_FULL while JetStream has no room for rows. */
  checkRoom(): void;
  /** False while the cluster may have a node that cannot read compact commits. */
  writesCompactly(): boolean;
  readonly tables: TableSource;
  readonly snapshots: BlobStore;
  /** Where shards live. It is a cache: whatever is removed from it is rebuilt from NATS. */
  readonly directory: string;
  /** The estimated memory that the write-back caches of all buckets may take. */
  readonly cacheBytesMax: number;
}

/** A bucket, as messages for people name it. */
export function bucketName(table: TableDescriptor, bucket: number): string {
  return `bucket ${bucket} of ${qualifiedName(table)}`;
}

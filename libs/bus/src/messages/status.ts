/** Something that has gone wrong. */
export interface Problem {
  /** Milliseconds since 1970. */
  readonly time: number;
  readonly place: string;
  readonly message: string;
  /** False once it has been mended, or has passed. */
  readonly isOngoing: boolean;
}

export interface NodeStatus {
  readonly id: string;
  readonly slots: number;
  readonly actors: number;
  readonly mailboxBytes: number;
  readonly heapBytes: number;
  readonly rssBytes: number;
  readonly uptimeSeconds: number;
  readonly problems: readonly Problem[];
}

export interface TableStatus {
  readonly database: string;
  readonly name: string;
  readonly kind: 'key' | 'log';
  readonly buckets: number;
  readonly partitions: number;
  readonly logBytes: number;
  /** Events that wait in the events stream. */
  readonly pendingEvents: number;
  /** For a tiered table. */
  readonly lake?: LakeStatus;
}

export interface LakeStatus {
  /** Of the files of the latest snapshot. */
  readonly bytes: number;
  readonly files: number;
  /** The count that would put about 2 GiB of its largest partition in each bucket. */
  readonly advisedBuckets: number;
  /** Set while tiering keeps failing. */
  readonly error?: string;
}

export interface BucketStatus {
  readonly bucket: number;
  /** Null while it passes from one node to another. */
  readonly owner: string | null;
  /** All that its changelog has ever had. */
  readonly changes: number;
  readonly shardBytes: number;
}

/** The reply on the `status` subject. */
export interface ClusterStatus {
  readonly natsVersion: string;
  readonly nodes: readonly NodeStatus[];
  readonly tables: readonly TableStatus[];
  /** Those of NATS, events, jobs and the lake, beside each node's own. Nodes of older releases leave it out. */
  readonly problems?: readonly Problem[];
}

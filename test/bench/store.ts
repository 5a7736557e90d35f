import assert from 'node:assert/strict';
import { expectedSample, type TableSpec, type Writer } from './data.js';
import type { Processes } from './usage.js';

/** A running system and its client. Each workload is written once against this, so every side does the same work. */
export interface Store {
  readonly processes: Processes;
  create(table: TableSpec): Promise<void>;
  drop(table: TableSpec): Promise<void>;
  /** Gets keys to where the driver reads them, ahead of a timed call. */
  stage(keys: Uint32Array): void;
  /** Runs the writers at once, each on a connection of its own, until every row is acknowledged. */
  write(writers: Writer[]): Promise<void>;
  /** The digest of the rows of every `step`th key. */
  lookup(table: TableSpec, keys: Uint32Array, step?: number): Promise<number>;
  /** The digest of the rows under each `id`. */
  prefix(table: TableSpec, keys: Uint32Array): Promise<number>;
  /** How many different ids the keys, all below `keyCount`, were given. It fails if one key gets two. */
  resolve(table: TableSpec, keys: Uint32Array, keyCount: number): Promise<number>;
  /** The digest of some columns of a log's first `count` rows. */
  read(table: TableSpec, columns: number[], count: number): Promise<number>;
  /** Brings about at once what the store does by itself within half a minute of a write. */
  flush?(table: TableSpec): Promise<void>;
  count(table: TableSpec): Promise<number>;
  stop(): Promise<void>;
}

/** The bytes that a job keeps besides its inputs and its sink. */
export interface JobStorage {
  /** The logs and shards of its own tables, as it leaves them. */
  readonly untrimmed: number;
  /** The same after a round of upkeep. */
  readonly files: number;
  /** Of those, the logs and the shards' pages that are in use. LMDB reuses the others, and never shrinks a file. */
  readonly state: number;
  readonly scratch: number;
}

export interface Job {
  storage?(): Promise<JobStorage>;
  /** Resolves once the sink holds the `count` rows that the input so far gives. */
  caughtUp(count: number): Promise<void>;
  stop(): Promise<void>;
}

/** A store that also runs `INSERT INTO … SELECT`. */
export interface Stack extends Store {
  startJob(sql: string, sink: TableSpec): Promise<Job>;
}

/** Checks a sample of a table's rows against the model. */
export async function verifyWrites(store: Store, keys: Uint32Array, writers: Writer[]): Promise<void> {
  const { sample, digest } = expectedSample(keys, writers);
  assert.equal(await store.lookup(writers[0].table, sample), digest, 'the rows differ from the model');
}

import { type Mark, packVersioned, type Segment, unpackVersioned, type WriteNote } from '@millrace/bus';
import type { Key } from '@millrace/model';

const logFormatVersion = 1;
/** Only a commit with tombstones has it, so that a node which would lose them refuses it, and reads all others. */
const tombstonesCommitVersion = 2;

/** What a bucket remembers of one writer. */
export interface WriterState {
  readonly position: number;
  /** Notes of the positions that the writer has not confirmed. */
  readonly notes: readonly WriteNote[];
  /** When the writer may be forgotten; 0 is never. */
  readonly expiresAt: number;
  readonly fingerprint: string | null;
}

/** Where the retained changelog begins: an offset, and a stream sequence at or before its commit. */
export interface LogStart {
  readonly offset: number;
  readonly sequence: number;
}

/** One atomic step of a bucket: changes, and the writer positions and marks that move with them. */
export interface Commit {
  /** The offset of the first change. A commit may have none. */
  readonly offset: number;
  readonly count: number;
  /** Never less than the time of the commit before. */
  readonly time: number;
  readonly segments: readonly Segment[];
  readonly writers: readonly (readonly [id: string, state: WriterState])[];
  readonly marks: readonly (readonly [name: string, mark: Mark | null])[];
  /** Set when this commit trims the log. */
  readonly start: LogStart | null;
  /** The new tombstone record of each key. They take no offsets, so no reader of the changelog meets them. */
  readonly tombstones?: readonly (readonly [key: Key, record: Uint8Array])[];
}

/** The newest durable snapshot of the shard. */
export interface SnapshotPointer {
  /** The stream sequence up to which it holds everything. */
  readonly sequence: number;
  readonly time: number;
}

/**
 * One message of a bucket's log. A commit takes as many as NATS's payload limit calls for, and counts only if its last
 * part is there. A claim, which a new owner appends to fence the old one, has no parts.
 */
export interface LogMessage {
  /** Rises with each claim. */
  readonly epoch: number;
  /** Random; the parts of a commit share it. */
  readonly id: string;
  /** The stream sequence of the message before, or 0. Readers follow this chain to notice a gap. */
  readonly previous: number;
  readonly snapshot: SnapshotPointer | null;
  readonly part: number;
  readonly parts: number;
  readonly data: Uint8Array;
}

/** What a `LogMessage` adds to its data, at most. */
export const logMessageOverheadBytes = 256;

export function encodeCommit(commit: Commit): Buffer {
  return packVersioned(commit.tombstones ? tombstonesCommitVersion : logFormatVersion, commit);
}

export function decodeCommit(bytes: Uint8Array): Commit {
  return unpackVersioned(bytes[0] === logFormatVersion ? logFormatVersion : tombstonesCommitVersion, bytes, 'a commit');
}

export function encodeLogMessage(message: LogMessage): Buffer {
  return packVersioned(logFormatVersion, message);
}

export function decodeLogMessage(bytes: Uint8Array): LogMessage {
  return unpackVersioned(logFormatVersion, bytes, 'a log message');
}

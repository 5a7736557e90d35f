import { randomUUID } from 'node:crypto';
import { packVersioned, unpackVersioned } from '@millrace/bus';
import { ByteReader, ByteWriter } from '@millrace/model';
import { checksum } from '../shard/checksum.js';

/** The first is MessagePack. The second is varints, and is written with compact commits. */
const [packedVersion, compactVersion] = [1, 2];
const [hasSnapshot, hasParts] = [1, 2];
/** A compact commit up to this size is known by its checksum, and its message has no id. */
const anonymousBytesMax = 1024;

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
  /** From `idOf`. The parts of a commit share it. */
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

/** Tells a commit from whatever else may come to stand at its sequence, if NATS loses it. */
export function idOf(commit: Uint8Array, isCompact: boolean): string {
  return isCompact && isAnonymous(commit, 1)
    ? String(checksum('', new ByteReader(commit), 0, commit.length))
    : randomUUID();
}

function isAnonymous(data: Uint8Array, parts: number): boolean {
  return parts === 1 && data.length <= anonymousBytesMax;
}

export function encodeLogMessage(message: LogMessage, isCompact: boolean): Buffer {
  if (!isCompact) return packVersioned(packedVersion, message);
  const { epoch, id, previous, snapshot, part, parts, data } = message;
  const out = new ByteWriter(data.length + 96);
  out.byte(compactVersion);
  out.byte((snapshot ? hasSnapshot : 0) | (isAnonymous(data, parts) ? 0 : hasParts));
  out.varint(epoch);
  out.varint(previous);
  if (snapshot) {
    out.varint(snapshot.sequence);
    out.varint(snapshot.time);
  }
  if (!isAnonymous(data, parts)) {
    out.text(id);
    out.varint(part);
    out.varint(parts);
  }
  out.raw(data);
  return out.written();
}

export function decodeLogMessage(bytes: Uint8Array): LogMessage {
  if (bytes[0] !== compactVersion) return unpackVersioned(packedVersion, bytes, 'a log message');
  const input = new ByteReader(bytes);
  input.skip(1);
  const [flags, epoch, previous] = [input.byte(), input.varint(), input.varint()];
  const snapshot = flags & hasSnapshot ? { sequence: input.varint(), time: input.varint() } : null;
  const named = flags & hasParts ? { id: input.text(), part: input.varint(), parts: input.varint() } : undefined;
  const data = input.buffer.subarray(input.at);
  return { epoch, previous, snapshot, data, ...(named ?? { id: idOf(data, true), part: 0, parts: 1 }) };
}

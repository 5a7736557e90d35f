import { type Mark, packVersioned, type Segment, unpackVersioned, type WriteNote } from '@millrace/bus';
import { ByteReader, ByteWriter, type Key } from '@millrace/model';
import type { Traces } from '@millrace/telemetry';

/**
 * The first two are MessagePack, and are written only while the cluster has a node that cannot read the third. A commit
 * has the second if it has tombstones, so that a node which would lose them refuses it.
 */
const [firstVersion, tombstonesVersion, compactVersion] = [1, 2, 3];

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
  /** An id may be `sameWriter`. */
  readonly writers: readonly (readonly [id: string, state: WriterState])[];
  readonly marks: readonly (readonly [name: string, mark: Mark | null])[];
  /** Set when this commit trims the log. */
  readonly start: LogStart | null;
  /** The new tombstone record of each key. They take no offsets, so no reader of the changelog meets them. */
  readonly tombstones?: readonly (readonly [key: Key, record: Uint8Array])[];
}

/** Stands for the id of the writer that an earlier commit of the log named last. */
export const sameWriter = '';

/** Only a commit whose segments are all Arrow batches may be written without `isCompact`. */
export function encodeCommit(commit: Commit, isCompact: boolean): Buffer {
  return isCompact
    ? encodeCompactly(commit)
    : packVersioned(commit.tombstones ? tombstonesVersion : firstVersion, commit);
}

export function decodeCommit(bytes: Uint8Array): Commit {
  if (bytes[0] === compactVersion) return decodeCompactly(bytes);
  return unpackVersioned(bytes[0] === tombstonesVersion ? tombstonesVersion : firstVersion, bytes, 'a commit');
}

/** What a compact commit has in MessagePack, at its end. Most have none of it. */
interface Extras extends Partial<Pick<Commit, 'writers' | 'marks' | 'start' | 'tombstones'>> {
  readonly traces?: Traces;
}

const [hasWriter, namesWriter, hasExtras, flagsEnd] = [1, 2, 4, 8];
/** A segment's head has its form in two bits, then a flag, then its count. */
const forms = [undefined, 'none', 'zstd', 'lz4'] as const;
const [hasKinds, segmentFlagsEnd] = [4, 8];
/** A writer is remembered for whole hours, which take one byte. */
const hourMs = 3_600_000;

function encodeCompactly({ offset, time, segments, writers, marks, start, tombstones }: Commit): Buffer {
  const [first] = writers;
  const isPlain = writers.length === 1 && first?.[1].notes.length === 0 && first[1].fingerprint === null;
  const writer = isPlain ? first : undefined;
  const traces = segments[0]?.traces;
  const extras: Extras = {
    ...(!writer && first && { writers }),
    ...(marks.length > 0 && { marks }),
    ...(start && { start }),
    ...(tombstones && { tombstones }),
    ...(traces && { traces }),
  };
  const isBare = Object.keys(extras).length === 0;
  const out = new ByteWriter(segments.reduce((bytes, { batch, count }) => bytes + batch.length + count + 24, 128));
  out.byte(compactVersion);
  const writerFlags = writer ? hasWriter | (writer[0] === sameWriter ? 0 : namesWriter) : 0;
  out.varint(segments.length * flagsEnd + writerFlags + (isBare ? 0 : hasExtras));
  out.varint(offset);
  out.varint(time);
  if (writer) {
    const [id, { position, expiresAt }] = writer;
    if (id !== sameWriter) out.text(id);
    out.varint(position);
    out.varint(expiresAt === 0 ? 0 : Math.max(1, Math.ceil((expiresAt - time) / hourMs)));
  }
  for (const { count, schema, partition, kinds, batch, asRows } of segments) {
    out.varint(count * segmentFlagsEnd + forms.indexOf(asRows) + (kinds ? hasKinds : 0));
    out.varint(schema);
    out.varint(partition);
    if (kinds) out.raw(kinds);
    out.bytes(batch);
  }
  if (!isBare) out.raw(packVersioned(compactVersion, extras));
  return out.written();
}

function decodeCompactly(bytes: Uint8Array): Commit {
  const input = new ByteReader(bytes);
  const take = (length: number): Buffer => input.buffer.subarray(input.skip(length), input.at);
  input.skip(1);
  const [flags, offset, time] = [input.varint(), input.varint(), input.varint()];
  const plain: [string, WriterState][] = [];
  if (flags & hasWriter) {
    const [id, position, hours] = [flags & namesWriter ? input.text() : sameWriter, input.varint(), input.varint()];
    plain.push([id, { position, notes: [], expiresAt: hours === 0 ? 0 : time + hours * hourMs, fingerprint: null }]);
  }
  const bare: Segment[] = [];
  let next = offset;
  while (bare.length < Math.floor(flags / flagsEnd)) {
    const [head, schema, partition] = [input.varint(), input.varint(), input.varint()];
    const count = Math.floor(head / segmentFlagsEnd);
    const [kinds, batch] = [head & hasKinds ? take(count) : null, take(input.varint())];
    const asRows = forms[head % forms.length];
    bare.push({ offset: next, count, time, schema, partition, kinds, batch, ...(asRows && { asRows }) });
    next += count;
  }
  const rest = take(input.end - input.at);
  const { traces, ...extras }: Extras = flags & hasExtras ? unpackVersioned(compactVersion, rest, 'a commit') : {};
  const segments = traces ? bare.map((segment) => ({ ...segment, traces })) : bare;
  return { offset, count: next - offset, time, segments, writers: plain, marks: [], start: null, ...extras };
}

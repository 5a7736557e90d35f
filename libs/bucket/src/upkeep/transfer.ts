import { retrying } from '@millrace/async';
import type { BlobStore, Bus } from '@millrace/bus';
import { MillraceError, type TableDescriptor } from '@millrace/model';
import { bucketName } from '../environment.js';
import { type Commit, decodeCommit, encodeCommit } from '../log/commit.js';
import { FencedLog } from '../log/fenced-log.js';
import { type LogEntry, readEntries, tailOf } from '../log/log-entries.js';
import type { SnapshotPointer } from '../log/log-message.js';
import { countLeading } from '../search.js';
import { type Relocation, relocated } from '../shard/ledger.js';
import type { ShardEntry } from '../shard/shard.js';
import { decodePage, encodePage, readSnapshot, snapshotName, writeSnapshot } from '../shard/snapshot.js';

/** A bucket outside its stream: its log's entries in order, then its snapshot if it has one, then its end. */
export type BucketPiece =
  | { readonly kind: 'entry'; readonly sequence: number; readonly isFirst: boolean; readonly commit: Uint8Array | null }
  | { readonly kind: 'snapshot'; readonly pointer: SnapshotPointer }
  | { readonly kind: 'page'; readonly page: Uint8Array }
  | { readonly kind: 'bucket-end' };

export interface TransferContext {
  readonly bus: Bus;
  readonly snapshots: BlobStore;
  readonly table: TableDescriptor;
  readonly bucket: number;
  readonly signal: AbortSignal;
}

const tailDeadlineMs = 30_000;
const fetchBytesMax = 4 * 1024 * 1024;

/** A bucket as it was when its stream ended at `cut`. Its log and snapshots must not be removed meanwhile. */
export async function* exportBucket(from: TransferContext, cut: number): AsyncGenerator<BucketPiece> {
  const { snapshots, table, bucket } = from;
  let pointer: SnapshotPointer | null = null;
  let keptFrom: number | undefined;
  for await (const { sequence, previous, commit, snapshot } of entriesFrom(from, 1, fetchBytesMax)) {
    keptFrom ??= previous === 0 ? 0 : sequence;
    if (sequence > cut) break;
    pointer = snapshot;
    yield { kind: 'entry', sequence, isFirst: previous === 0, commit: commit ? encodeCommit(commit, true) : null };
  }
  if ((keptFrom ?? 0) > (pointer?.sequence ?? 0)) {
    throw new MillraceError(
      'DATA_DAMAGED',
      `${bucketName(table, bucket)} has a trimmed log that no snapshot continues`,
    );
  }
  if (pointer) {
    yield { kind: 'snapshot', pointer };
    for await (const page of readSnapshot(snapshots, snapshotName(table.id, bucket, pointer.sequence))) {
      yield { kind: 'page', page: encodePage(page) };
    }
  }
  yield { kind: 'bucket-end' };
}

/** Writes a bucket into an empty log. Offsets and writers stay as they were, and every stream sequence is translated. */
export async function importBucket(to: TransferContext, next: () => Promise<BucketPiece>): Promise<void> {
  const { bus, snapshots, table, bucket, signal } = to;
  let piece = await next();
  if (piece.kind !== 'entry') return;
  const isTrimmed = !piece.isFirst;
  const { log, claim } = await FencedLog.claim(bus, bus.subjects.log(table, bucket), signal);
  if (claim.previous !== 0) throw new MillraceError('IN_USE', `${bucketName(table, bucket)} is not empty`);
  /** The sequence of each entry in the backup, and where its copy starts. Both rise. */
  const [olds, copies]: [number[], number[]] = [[], []];
  const sequence = (old: number): number =>
    old === 0 ? 0 : (copies[countLeading(olds, (each) => each < old)] ?? claim.sequence);
  const moved = ({ start, ...rest }: Commit): Commit => ({
    ...rest,
    start: start && { offset: start.offset, sequence: sequence(start.sequence) },
  });
  for (; piece.kind === 'entry'; piece = await next()) {
    const receipt = await (piece.commit ? log.append(moved(decodeCommit(piece.commit))) : log.appendBlank());
    olds.push(piece.sequence);
    copies.push(receipt.firstSequence);
  }
  if (piece.kind === 'snapshot') {
    const at = await entryAt(to, sequence(piece.pointer.sequence));
    const progress: Relocation['progress'] = (old) => ({
      ...old,
      sequence: at.sequence,
      id: at.id,
      start: { offset: old.start.offset, sequence: sequence(old.start.sequence) },
    });
    const pages = async function* (): AsyncGenerator<ShardEntry[]> {
      for (let each = await next(); each.kind === 'page'; each = await next()) {
        yield decodePage(each.page, 'of a backup').map((entry) => relocated(entry, { progress, sequence }));
      }
    };
    await writeSnapshot(snapshots, snapshotName(table.id, bucket, at.sequence), pages());
    log.snapshot = { sequence: at.sequence, time: piece.pointer.time };
    await log.appendBlank();
  }
  // With its first claim in place, the log would pass for a whole one.
  if (isTrimmed) await log.trim(claim.sequence + 1);
}

async function* entriesFrom(of: TransferContext, from: number, bytesMax: number): AsyncGenerator<LogEntry> {
  const { bus, table, bucket, signal } = of;
  const location = bus.subjects.log(table, bucket);
  const tail = await retrying({ deadlineMs: tailDeadlineMs, signal }, () => tailOf(bus, location));
  yield* readEntries(bus, location, { from, to: tail.sequence, bytesMax }, signal);
}

async function entryAt(of: TransferContext, from: number): Promise<LogEntry> {
  for await (const entry of entriesFrom(of, from, 0)) return entry;
  throw new MillraceError('DATA_DAMAGED', `${bucketName(of.table, of.bucket)} has lost what was just written`);
}

import { type Mark, packVersioned, unpackVersioned } from '@millrace/bus';
import { type Key, MillraceError } from '@millrace/model';
import { type Commit, type LogStart, sameWriter, type WriterState } from '../log/commit.js';
import type { Receipt } from '../log/log-entries.js';
import { type KeyRange, rangeUnder, type Shard, type ShardEntry } from './shard.js';

/** Covers the shard's entries, wherever they are stored: its keys, its rows and the bookkeeping below. */
const shardFormatVersion = 1;

// Bookkeeping lies above every row, under 0xff and a letter.
export const progressKey: Key = '\xffp';
const intentKey: Key = '\xffi';
const markPrefix: Key = '\xffm';
const offsetPrefix: Key = '\xffo';
const timePrefix: Key = '\xfft';
const writerPrefix: Key = '\xffw';

/** The log is indexed at least this often, so a seek reads no more than this before its target. */
const indexEveryCommits = 64;
const indexEveryBytes = 512 * 1024;

/** How far a shard has applied its log. */
export interface ShardProgress {
  /** The last message applied, and its id. */
  readonly sequence: number;
  readonly id: string;
  readonly head: number;
  /** The time of the last commit. */
  readonly time: number;
  readonly start: LogStart;
  /** All bytes ever committed. */
  readonly bytes: number;
  /** The id of the last writer that a commit named. */
  readonly writer?: string | undefined;
}

interface IndexPoint extends LogStart {
  readonly time: number;
}

/** Entries for the shard, and what to do once they are in it. */
export interface Capture {
  readonly entries: readonly (readonly [Key, Buffer | null])[];
  /** Goes with rows that reach the shard before these entries do. */
  readonly intent: Capture['entries'];
  stored(): void;
}

const origin: ShardProgress = { sequence: 0, id: '', head: 0, time: 0, start: { offset: 0, sequence: 0 }, bytes: 0 };

/** All committed state of a bucket apart from rows: its progress, writers, marks and a sparse index of its log. */
export class Ledger {
  progress: ShardProgress;
  /** The message up to which the shard may hold rows, if it was opened after a flush that did not finish. */
  readonly intended: Pick<ShardProgress, 'sequence' | 'id'> | undefined;
  readonly marks = new Map<string, Mark>();
  /** Changes that the shard does not have yet. */
  readonly #unstored = new Map<Key, unknown>();
  #unstoredPoints: IndexPoint[] = [];
  #storedProgress: ShardProgress;
  #sinceIndexed = { commits: indexEveryCommits, bytes: 0 };

  constructor(private readonly shard: Shard) {
    this.progress = this.#read<ShardProgress>(progressKey) ?? origin;
    this.#storedProgress = this.progress;
    this.intended = this.#read(intentKey);
    for (const { key, value } of shard.range(rangeUnder(markPrefix))) {
      this.marks.set(textOf(key, markPrefix), unpack(value));
    }
  }

  get unstoredEntries(): number {
    return this.#unstored.size;
  }

  get unstoredLogBytes(): number {
    return this.progress.bytes - this.#storedProgress.bytes;
  }

  get isStored(): boolean {
    return this.progress === this.#storedProgress;
  }

  writer(id: string): WriterState | undefined {
    const key = keyOf(writerPrefix, id);
    return (this.#unstored.get(key) as WriterState | undefined) ?? this.#read(key);
  }

  /** The ids and positions of up to `limit` writers that the shard has, whose ids have `prefix` and follow `after`. */
  storedWriters(prefix: string, after: string, limit: number): [id: string, position: number][] {
    const range = { ...rangeUnder(keyOf(writerPrefix, prefix)), start: `${keyOf(writerPrefix, after)}\0` };
    return this.shard
      .keys(range, limit)
      .map((key) => [textOf(key, writerPrefix), this.#read<WriterState>(key)?.position ?? 0]);
  }

  /** Moves past a commit, or past a claim or the remains of a commit when there is none. */
  apply({ sequence, firstSequence, id, bytes }: Receipt, commit: Commit | undefined): void {
    if (!commit) {
      this.progress = { ...this.progress, sequence, id };
      return;
    }
    const { offset, count, time } = commit;
    const start = commit.start ?? this.progress.start;
    let { writer } = this.progress;
    for (const [named, state] of commit.writers) {
      if (named !== sameWriter) writer = named;
      if (writer === undefined) throw new MillraceError('DATA_DAMAGED', 'a commit continues one that the shard lacks');
      this.#unstored.set(keyOf(writerPrefix, writer), state);
    }
    this.progress = { sequence, id, head: offset + count, time, start, bytes: this.progress.bytes + bytes, writer };
    for (const [name, mark] of commit.marks) {
      const own = mark && { ...mark, value: Buffer.from(mark.value) };
      if (own) this.marks.set(name, own);
      else this.marks.delete(name);
      this.#unstored.set(keyOf(markPrefix, name), own);
    }
    const since = this.#sinceIndexed;
    if (count > 0 && (since.commits >= indexEveryCommits || since.bytes >= indexEveryBytes)) {
      this.#index({ offset, time, sequence: firstSequence });
    }
    this.#sinceIndexed.commits++;
    this.#sinceIndexed.bytes += bytes;
  }

  /** A sequence from which reading finds the commit that holds `offset`. */
  sequenceBeforeOffset(offset: number): number {
    return this.#floor((point) => point.offset <= offset, offsetPrefix, offset + 1);
  }

  /** A sequence from which reading finds the first commit at or after `time`. */
  sequenceBeforeTime(time: number): number {
    return this.#floor((point) => point.time < time, timePrefix, Math.max(0, Math.ceil(time)));
  }

  capture(): Capture {
    const { progress } = this;
    const entries = [...this.#unstored, [progressKey, progress] as const, [intentKey, null] as const];
    const intent = packVersioned(shardFormatVersion, { sequence: progress.sequence, id: progress.id });
    return {
      intent: [[intentKey, intent]],
      entries: entries.map(([key, value]) => [key, value === null ? null : packVersioned(shardFormatVersion, value)]),
      stored: () => {
        for (const [key, value] of entries) if (this.#unstored.get(key) === value) this.#unstored.delete(key);
        this.#unstoredPoints = this.#unstoredPoints.filter((point) => point.sequence > progress.sequence);
        this.#storedProgress = progress;
      },
    };
  }

  /** The ranges of the shard that hold bookkeeping which can lapse, each with the test for a lapsed entry. */
  lapsed(now: number): { range: KeyRange; isLapsed(value: Buffer): boolean }[] {
    const isTrimmed = (value: Buffer): boolean => unpack<number>(value) < this.progress.start.sequence;
    return [
      { range: rangeUnder(writerPrefix), isLapsed: (value) => hasExpired(unpack(value), now) },
      { range: rangeUnder(offsetPrefix), isLapsed: isTrimmed },
      { range: rangeUnder(timePrefix), isLapsed: isTrimmed },
    ];
  }

  #index(point: IndexPoint): void {
    this.#unstoredPoints.push(point);
    this.#unstored.set(offsetPrefix + sortable(point.offset), point.sequence);
    this.#unstored.set(timePrefix + sortable(point.time), point.sequence);
    this.#sinceIndexed = { commits: 0, bytes: 0 };
  }

  #floor(isBefore: (point: IndexPoint) => boolean, prefix: Key, bound: number): number {
    const recent = this.#unstoredPoints.findLast(isBefore);
    const stored = recent ? undefined : this.shard.last({ start: prefix, end: prefix + sortable(bound) });
    return Math.max(recent?.sequence ?? (stored ? unpack<number>(stored.value) : 0), this.progress.start.sequence);
  }

  #read<T>(key: Key): T | undefined {
    const value = this.shard.getCopy(key);
    return value && unpack<T>(Buffer.from(value.subarray(0, value.length)));
  }
}

export function hasExpired({ expiresAt }: WriterState, now: number): boolean {
  return expiresAt !== 0 && expiresAt <= now;
}

/** What a shard's entry holds, if it is the progress. */
export function progressIn({ key, value }: ShardEntry): ShardProgress | undefined {
  return key === progressKey ? unpack(value) : undefined;
}

/** What a shard's entry holds, if it is the mark `name`. */
export function markIn({ key, value }: ShardEntry, name: string): Mark | undefined {
  return key.startsWith(markPrefix) && key === keyOf(markPrefix, name) ? unpack(value) : undefined;
}

/** How the references of a bucket change when its log is written into another stream. */
export interface Relocation {
  progress(old: ShardProgress): ShardProgress;
  /** A sequence from which reading finds what reading from `old` found. */
  sequence(old: number): number;
}

export function relocated(entry: ShardEntry, to: Relocation): ShardEntry {
  const { key, value } = entry;
  const packed = (content: unknown): ShardEntry => ({ key, value: packVersioned(shardFormatVersion, content) });
  if (key === progressKey) return packed(to.progress(unpack(value)));
  if (key.startsWith(offsetPrefix) || key.startsWith(timePrefix)) return packed(to.sequence(unpack(value)));
  return entry;
}

function unpack<T>(value: Buffer): T {
  return unpackVersioned(shardFormatVersion, value, 'a shard');
}

function keyOf(prefix: Key, name: string): Key {
  return prefix + Buffer.from(name).toString('latin1');
}

function textOf(key: Key, prefix: Key): string {
  return Buffer.from(key.slice(prefix.length), 'latin1').toString();
}

function sortable(value: number): Key {
  return value.toString(16).padStart(14, '0');
}

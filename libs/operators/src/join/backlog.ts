import { type LogPage, readLog, type TableRef } from '@millrace/access';
import type { Pacer } from '@millrace/actor';
import type { BucketProtocol } from '@millrace/bus';
import {
  ByteReader,
  ByteWriter,
  ChangeKind,
  type Codec,
  type Column,
  type Key,
  type Row,
  rowCodec,
  rowUpgrader,
  typesOf,
} from '@millrace/model';
import { pack, unpack } from '../state/entries.js';
import { bytesOf, textOf } from '../state/keys.js';
import type { Scratch } from './scratch.js';

/** The keys that start with `prefix`, are above `after` and are at most `last`. */
export interface KeyRange {
  readonly prefix: Key;
  readonly after: Key | null;
  readonly last: Key | null;
}

/** A key, and its row before a change; null if it had none. */
export type BeforeImage = readonly [key: Key, row: Row | null];

const offsetBytes = 6;
/** Entries that are read without a pause. */
const chunkEntriesMax = 1024;

/**
 * The changes of one bucket that a join has not come to yet, indexed by key on the node's scratch disk. They tell what
 * a row was at the join's offset, when a lookup gives what it is now. All of it is rebuilt from the log.
 *
 * A lookup can leave out the rows that changed after `time`. Later inserts therefore need no entry, unless an update or a
 * delete follows them, and a backlog of inserts alone costs next to nothing however long it is.
 */
export class Backlog {
  readonly #prefix: string;
  readonly #rows: Codec<Row>;
  /** Where each indexed page of the log ends, oldest first. Each has an entry that lists its keys. */
  readonly #pageEnds: number[] = [];
  #offset = 0;
  /** The changes from `#offset` up to here are indexed. */
  #end = 0;
  /** No change below `#offset` is later than this. */
  #time: number | undefined;
  /** Where the changes that are later than `#time` start, once that has been seen. */
  #laterFrom: number | undefined;
  /** How far the log has been searched for updates and deletes, and where the last of them ends. */
  #searched = { end: 0, found: 0 };

  constructor(
    private readonly scratch: Scratch,
    private readonly pacer: Pacer,
    private readonly ref: TableRef,
    private readonly bucket: number,
    /** They include the primary key. */
    private readonly columns: readonly Column[],
  ) {
    this.#prefix = scratch.newPrefix();
    this.#rows = rowCodec(typesOf(columns));
  }

  get isEmpty(): boolean {
    return this.#end <= this.#offset;
  }

  /** The join has come to `offset`. `time` is that of the change before it, if that is known. */
  async moveTo(offset: number, time?: number): Promise<void> {
    if (offset === this.#offset) return;
    [this.#time, this.#laterFrom] = [time, undefined];
    this.#offset = offset;
    this.#end = Math.max(this.#end, offset);
    while ((this.#pageEnds[0] ?? Number.NaN) <= offset) {
      if (this.pacer.isDue) await this.pacer.turn();
      this.#dropPage(this.#pageEnds.shift() as number);
    }
  }

  /** The time for lookups to give as `changedBy`. */
  async time(): Promise<number | undefined> {
    this.#time ??= (await this.#outline(this.#offset)).segments[0]?.time;
    return this.#time;
  }

  /** Indexes what it takes to undo the changes below `head`, in the reply to a lookup that gave the last `time`. */
  async reach(head: number): Promise<void> {
    if (this.#end >= head) return;
    const time = this.#time;
    const until =
      time === undefined ? head : Math.max(await this.#endOfTime(time, head), await this.#endOfRetractions(head));
    while (this.#end < until) {
      const page = await readLog(this.ref, this.bucket, this.#end, { columns: this.columns, until });
      if (this.pacer.isDue) await this.pacer.turn();
      this.#addPage(page);
      this.#end = page.next;
    }
  }

  /** For each key of the range that has changed since the join's offset, its row at that offset. In bounded chunks. */
  *beforeImages({ prefix, after, last }: KeyRange): Generator<BeforeImage[]> {
    const within = `${this.#prefix}k`;
    let start = within + (after === null ? prefix : `${after}\xff`);
    for (let isDone = false; !isDone; ) {
      const images: BeforeImage[] = [];
      let seen = 0;
      isDone = true;
      for (const entry of this.scratch.database.getRange({ start: bytesOf(start) })) {
        const stored = textOf(entry.key);
        const key = stored.slice(within.length, -offsetBytes);
        if (!stored.startsWith(within + prefix) || (last !== null && key > last)) break;
        const isLater = Buffer.from(entry.key.subarray(-offsetBytes)).readUIntBE(0, offsetBytes) >= this.#offset;
        if (isLater && images.at(-1)?.[0] !== key) images.push([key, this.#decode(entry.value)]);
        if (++seen < chunkEntriesMax) continue;
        start = isLater ? `${within}${key}\xff` : `${stored}\0`;
        isDone = false;
        break;
      }
      yield images;
    }
  }

  close(): Promise<void> {
    return this.moveTo(Number.POSITIVE_INFINITY);
  }

  async #endOfTime(time: number, head: number): Promise<number> {
    for (let offset = this.#end; this.#laterFrom === undefined && offset < head; ) {
      const { segments, next } = await this.#outline(offset);
      this.#laterFrom = segments.find((segment) => segment.time > time)?.offset;
      offset = next;
    }
    return this.#laterFrom ?? head;
  }

  async #endOfRetractions(head: number): Promise<number> {
    for (let offset = Math.max(this.#searched.end, this.#end); offset < head; offset = this.#searched.end) {
      const { segments, next } = await this.#outline(offset);
      const last = segments.findLast(({ kinds }) => kinds !== null);
      this.#searched = { end: next, found: last ? last.offset + last.count : this.#searched.found };
    }
    return this.#searched.found;
  }

  /** The next segments, without their rows. */
  #outline(offset: number): Promise<BucketProtocol['read']['reply']> {
    const { revision } = this.ref.table;
    return this.ref.ask(this.bucket, 'read', { revision, columns: [], offset, waitMs: 0, takesRows: true });
  }

  #addPage({ blocks, next }: LogPage): void {
    const { codec } = this.ref;
    const { database } = this.scratch;
    const layOut = rowUpgrader(this.columns, codec.columns, null);
    const keys: Uint8Array[] = [];
    const out = new ByteWriter();
    database.transactionSync(() => {
      for (const { offset, partition, kinds, rows } of blocks) {
        rows.forEach((row, index) => {
          const kind = kinds?.[index] ?? ChangeKind.insert;
          if (kind === ChangeKind.updateAfter) return;
          const key = Buffer.from(
            `${this.#prefix}k${codec.keyOf(partition, layOut(row))}${'\0'.repeat(offsetBytes)}`,
            'latin1',
          );
          key.writeUIntBE(offset + index, key.length - offsetBytes, offsetBytes);
          out.length = 0;
          out.byte(kind);
          if (kind !== ChangeKind.insert) this.#rows.write(out, row);
          database.putSync(key, out.written());
          keys.push(key);
        });
      }
      database.putSync(this.#pageKey(next), Buffer.from(pack(keys)));
    });
    this.#pageEnds.push(next);
  }

  #dropPage(end: number): void {
    const { database } = this.scratch;
    database.transactionSync(() => {
      for (const key of unpack<Uint8Array[]>(database.get(this.#pageKey(end)) as Buffer)) database.removeSync(key);
      database.removeSync(this.#pageKey(end));
    });
  }

  #pageKey(end: number): Uint8Array {
    return bytesOf(`${this.#prefix}p${end}`);
  }

  #decode(value: Uint8Array): Row | null {
    const input = new ByteReader(value);
    return input.byte() === ChangeKind.insert ? null : this.#rows.read(input);
  }
}

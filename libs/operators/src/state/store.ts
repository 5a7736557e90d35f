import { keyPages, prefixPages, scanPage, type TableRef, TableWriter } from '@millrace/access';
import { type Key, MiB, MillraceError, type PartialRow, present, type Row, type Write, WriteOp } from '@millrace/model';
import type { TableSpec } from '@millrace/schema';
import { type Entry, type Put, pack, type StateKey, spaces, unpack } from './entries.js';
import { bounded, bytesOf, textOf } from './keys.js';

/** A longer value is stored in pieces of this size. */
const pieceBytesMax = 2 * MiB;
/** A commit of more than this takes several writes. */
const writeBytesMax = 4 * MiB;
const entryOverheadBytes = 16;
/** A value that starts with this byte is the count of its pieces. Any other starts with its format version. */
const inPieces = 0;
const scanRowsMax = 4096;

/** Nothing reads this table's log but its own recovery, so it is kept short. */
export function stateTableSpec(buckets: number): TableSpec {
  return {
    columns: ['grp', 'sub', 'value'].map((name) => ({ name, type: { kind: 'BYTES' } })),
    primaryKey: ['grp', 'sub'],
    partitionKey: [],
    options: [
      ['bucket.num', String(buckets)],
      ['bucket.key', 'grp'],
      ['table.log.ttl', '1s'],
      ['table.changelog.image', 'wal'],
      ['table.log.arrow.compression.type', 'lz4'],
    ],
  };
}

/** The value of an actor's mark. `redo` counts the lists of puts that are committed and not yet applied. */
interface Header<Checkpoint> {
  /** The checkpoint. */
  readonly progress?: Checkpoint | undefined;
  readonly redo: number;
}

export interface ScanOptions {
  readonly rowsMax?: number;
  /** Starts the first group past this `sub`. */
  readonly after?: string | undefined;
  /** Asked, with its index, about a group that goes on past a page. True leaves the rest of it out. */
  readonly hasEnough?: ((group: number) => boolean) | undefined;
}

/** What is stored, as an operator reads it. */
export interface StoreReader {
  get(keys: readonly StateKey[]): Promise<(Uint8Array | null)[]>;
  scan(groups: readonly string[], options?: ScanOptions): AsyncGenerator<Entry[]>;
}

/**
 * One actor's entries and checkpoint, in its bucket of the job's table, which the actors of other stages share. Each
 * write is a compare-and-set on the actor's mark, so of two incarnations of an actor only one can go on.
 */
export class Store<Checkpoint> implements StoreReader {
  readonly #writer: TableWriter;
  readonly #prefix: string;
  readonly #markName: string;
  /** The values in pieces that have been read or written, so that overwriting one frees its pieces. */
  readonly #pieceCounts = new Map<string, number>();
  #version = 0;
  #header: Header<Checkpoint> = { redo: 0 };

  constructor(
    private readonly ref: TableRef,
    private readonly bucket: number,
    stage: number,
  ) {
    this.#writer = new TableWriter(ref);
    this.#prefix = `${stage}:`;
    this.#markName = `stage:${stage}`;
  }

  /** Gives the last checkpoint that was committed, if any, and completes a commit that was interrupted. */
  async open(): Promise<Checkpoint | undefined> {
    const mark = await this.ref.ask(this.bucket, 'getMark', { name: this.#markName });
    this.#version = mark?.version ?? 0;
    if (mark) this.#header = unpack(mark.value);
    await this.#redo();
    return this.#header.progress;
  }

  async get(keys: readonly StateKey[]): Promise<(Uint8Array | null)[]> {
    const values = await this.#getWhole(keys);
    for (const [index, value] of values.entries()) {
      if (value?.[0] === inPieces) values[index] = await this.#joinPieces(keys[index] as StateKey, value);
    }
    return values;
  }

  async *scan(
    groups: readonly string[],
    { rowsMax = scanRowsMax, hasEnough, after }: ScanOptions = {},
  ): AsyncGenerator<Entry[]> {
    const { ref, bucket } = this;
    const prefixes = groups.map((group) => [bytesOf(this.#prefix + group), undefined, undefined]);
    for await (const { rows, first, counts } of prefixPages(ref, ref.codec, bucket, prefixes, 1, {
      rowsMax,
      hasEnough,
      after: after === undefined ? undefined : this.#keyOf({ group: groups[0] as string, sub: after }),
    })) {
      const entries: Entry[] = [];
      for (const [index, count] of counts.entries()) {
        for (let left = count; left > 0; left--) {
          const [, sub, value] = rows[entries.length] as [Uint8Array, Uint8Array, Uint8Array];
          const entry = { group: groups[first + index] as string, sub: textOf(sub), value };
          entries.push(value[0] === inPieces ? { ...entry, value: await this.#joinPieces(entry, value) } : entry);
        }
      }
      yield entries;
    }
  }

  /** One page of the stage's entries, past `after`: those that last changed by `time`, and where the next page starts. */
  async unchangedSince(time: number, after?: Key): Promise<{ keys: StateKey[]; next: Key | undefined }> {
    const { ref, bucket } = this;
    const columns = ref.codec.columns.slice(0, 2);
    const start = after ?? this.#keyOf({ group: '', sub: '' });
    const { rows, last } = await scanPage(ref, bucket, start, { columns, rowsMax: scanRowsMax });
    const own = rows.filter(([group]) => textOf(group as Uint8Array).startsWith(this.#prefix));
    const wanted = own.map((row) => [...row, undefined]);
    const keys: StateKey[] = [];
    for await (const page of keyPages(ref, ref.codec, bucket, wanted, { columns, changedBy: time })) {
      for (const [group, sub] of page.rows as [Uint8Array, Uint8Array][])
        keys.push({ group: textOf(group).slice(this.#prefix.length), sub: textOf(sub) });
    }
    return { keys, next: own.length === rows.length ? (last ?? undefined) : undefined };
  }

  /** Applies the puts and records the checkpoint, all or nothing, whatever their size. */
  async commit(puts: readonly Put[], checkpoint: Checkpoint): Promise<void> {
    const [first = [], ...rest] = inWrites(puts.flatMap((put) => this.#cut(put)));
    for (const [index, list] of rest.entries())
      await this.#write([{ ...redoKey(index), value: pack(list) }], this.#header);
    await this.#write(first, { progress: checkpoint, redo: rest.length });
    await this.#redo();
  }

  /** Applies puts that mean nothing until a later commit refers to them. */
  async prewrite(puts: readonly Put[]): Promise<void> {
    for (const list of inWrites(puts.flatMap((put) => this.#cut(put)))) await this.#write(list, this.#header);
  }

  async #redo(): Promise<void> {
    for (let redo = this.#header.redo - 1; redo >= 0; redo--) {
      const [list] = await this.#getWhole([redoKey(redo)]);
      if (!list)
        throw new MillraceError('VERSION_CONFLICT', 'another incarnation of the actor has completed the commit');
      const puts = unpack<Put[]>(list);
      await this.#write([...puts, { ...redoKey(redo), value: null }], { ...this.#header, redo });
    }
  }

  async #write(puts: readonly Put[], header: Header<Checkpoint>): Promise<void> {
    const writes = puts.map((put): Write => {
      const row = this.#rowOf(put, put.value ?? undefined);
      return { op: put.value ? WriteOp.upsert : WriteOp.delete, row };
    });
    const mark = { name: this.#markName, value: pack(header), expect: this.#version };
    await this.#writer.write(this.ref.codec, writes, { bucket: this.bucket, mark });
    this.#version++;
    this.#header = header;
  }

  async #getWhole(keys: readonly StateKey[]): Promise<(Uint8Array | null)[]> {
    const { ref, bucket } = this;
    const values: (Uint8Array | null)[] = [];
    const wanted = keys.map((key) => this.#rowOf(key, undefined));
    for await (const { rows, counts } of keyPages(ref, ref.codec, bucket, wanted)) {
      let found = 0;
      for (const count of counts) values.push(count === 0 ? null : ((rows[found++] as Row)[2] as Uint8Array));
    }
    return values;
  }

  #rowOf({ group, sub }: StateKey, value: Uint8Array | undefined): PartialRow {
    return [bytesOf(this.#prefix + group), bytesOf(sub), value];
  }

  #keyOf(key: StateKey): Key {
    return this.ref.codec.keyOf(0, this.#rowOf(key, undefined));
  }

  async #joinPieces(key: StateKey, stub: Uint8Array): Promise<Uint8Array> {
    const [group, count] = [piecesGroup(key), unpack<number>(stub.subarray(1))];
    const pieces = await this.#getWhole(Array.from({ length: count }, (_, index) => ({ group, sub: String(index) })));
    this.#pieceCounts.set(group, count);
    return Buffer.concat(pieces.map((piece) => present(piece, 'a piece of a value')));
  }

  #cut(put: Put): Put | Put[] {
    const { value } = put;
    const count = value && value.length > pieceBytesMax ? Math.ceil(value.length / pieceBytesMax) : 0;
    if (count === 0 && this.#pieceCounts.size === 0) return put;
    const group = piecesGroup(put);
    const pieces = Array.from({ length: Math.max(count, this.#pieceCounts.get(group) ?? 0) }, (_, index): Put => {
      const piece = value?.subarray(index * pieceBytesMax, (index + 1) * pieceBytesMax);
      return { group, sub: String(index), value: piece && index < count ? piece : null };
    });
    if (count > 0) this.#pieceCounts.set(group, count);
    else this.#pieceCounts.delete(group);
    return [count > 0 ? { ...put, value: Buffer.concat([Uint8Array.of(inPieces), pack(count)]) } : put, ...pieces];
  }
}

function piecesGroup({ group, sub }: StateKey): string {
  return spaces.piece + bounded(`${group.length}:${group}${sub}`);
}

function redoKey(index: number): StateKey {
  return { group: spaces.redo, sub: String(index) };
}

function inWrites(puts: readonly Put[]): Put[][] {
  const lists: Put[][] = [];
  let room = 0;
  for (const put of puts) {
    // The log keeps the value that a removal ends, and a piece is the largest.
    const valueBytes = put.value?.length ?? (put.group[0] === spaces.piece ? pieceBytesMax / 16 : 0);
    const bytes = entryOverheadBytes + put.group.length + put.sub.length + valueBytes;
    if (bytes > room) {
      lists.push([]);
      room = writeBytesMax;
    }
    lists.at(-1)?.push(put);
    room -= bytes;
  }
  return lists;
}

import { ChangeEventReader } from '@millrace/cdc';
import { createWriteReader } from '@millrace/merge';
import {
  type Column,
  hasCode,
  type IngestFormat,
  JsonRowScanner,
  type Members,
  MillraceError,
  memoize,
  type PartialRow,
  quoted,
  type TableCodec,
  type Value,
  type Write,
  WriteOp,
} from '@millrace/model';
import { KeyReader } from './key-reader.js';

/** Reads rows, or change events. */
export interface ItemReader {
  /** Cuts an item into items of one row each, in a format where it may have more. */
  readonly split?: (item: unknown) => unknown[];
  /** Adds the writes of one item, or throws and adds none. */
  readonly read: (item: unknown, writes: Write[]) => void;
}

/** Reads users' rows and keys for one descriptor. Errors name the row. */
export class TableIo {
  readonly readWrite: (input: unknown, op: WriteOp) => Write;
  readonly scanner: JsonRowScanner;
  /** Turns what `scanner` gives into an upsert. */
  readonly readMembers: (members: Members) => Write;
  readonly readScanned: ItemReader['read'] = (members, writes) =>
    void writes.push(this.readMembers(members as Members));
  readonly #itemReaders: Partial<Record<IngestFormat, ItemReader>> = {};
  #keys: KeyReader | undefined;

  static readonly of = memoize((codec: TableCodec): TableIo => new TableIo(codec));

  private constructor(private readonly codec: TableCodec) {
    const { read, readMembers } = createWriteReader(codec.table);
    this.readWrite = read;
    this.readMembers = readMembers;
    this.scanner = new JsonRowScanner(codec.columns.map(({ name }) => name));
  }

  get keyReader(): KeyReader {
    this.#keys ??= new KeyReader(this.codec);
    return this.#keys;
  }

  get ingestFormat(): IngestFormat {
    return this.codec.table.settings.ingest?.format ?? 'rows';
  }

  itemReader(format: IngestFormat): ItemReader {
    this.#itemReaders[format] ??= this.#newItemReader(format);
    return this.#itemReaders[format];
  }

  upserts(rows: readonly unknown[]): Write[] {
    return eachRow(rows, (row) => this.readWrite(row, WriteOp.upsert));
  }

  /** With `columns`, partial deletes that clear just those, and have no sequence. */
  deletes(keys: readonly unknown[], columns?: readonly string[]): Write[] {
    const { primaryIndexes } = this.codec;
    const cleared = columns?.map((name) => this.#indexOf(name)).filter((index) => !primaryIndexes.includes(index));
    return eachRow(keys, (key): Write => {
      const write = this.readWrite(key, WriteOp.delete);
      if (!cleared) return write;
      const named: (Value | undefined)[] = write.row.map((value, index) =>
        primaryIndexes.includes(index) ? value : undefined,
      );
      for (const index of cleared) named[index] = null;
      return { op: WriteOp.clear, row: named };
    });
  }

  /** `first` is the index, for errors, of the first of them in its request. */
  keys(keys: readonly unknown[], first = 0): PartialRow[] {
    const { keyReader } = this;
    return eachRow(keys, (key) => keyReader.key(key), first);
  }

  columns(names: readonly string[]): Column[] {
    return names.map((name) => this.codec.column(this.#indexOf(name)));
  }

  #newItemReader(format: IngestFormat): ItemReader {
    const { readWrite } = this;
    if (format === 'rows') return { read: (row, writes) => void writes.push(readWrite(row, WriteOp.upsert)) };
    const events = new ChangeEventReader(this.codec.table, format, readWrite);
    return {
      split: (event) => events.split(event),
      read: (event, writes) => {
        for (const write of events.split(event).flatMap((part) => events.read(part))) writes.push(write);
      },
    };
  }

  #indexOf(name: string): number {
    const index = this.codec.columns.findIndex((column) => column.name === name);
    if (index >= 0) return index;
    throw new MillraceError('COLUMN_NOT_FOUND', `table ${this.codec.table.name} has no column ${quoted(name)}`, {
      column: name,
    });
  }
}

function eachRow<T>(inputs: readonly unknown[], read: (input: unknown) => T, first = 0): T[] {
  const results: T[] = [];
  try {
    for (const input of inputs) results.push(read(input));
  } catch (error) {
    if (hasCode(error, 'UNSUPPORTED', 'DELETE_DISABLED')) throw error;
    const row = first + results.length;
    throw MillraceError.from(error).within(`row ${row}`, { row });
  }
  return results;
}

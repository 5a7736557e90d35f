// Tables in memory, behind a link that answers as buckets do. Replies are cut short at random, so every reader must page.
import { type Link, TableRef } from '@millrace/access';
import { batchCodec } from '@millrace/columnar';
import {
  ByteReader,
  ByteWriter,
  ChangeKind,
  isKeyTable,
  type Key,
  MillraceError,
  type Row,
  TableCodec,
  type TableDescriptor,
  WriteOp,
} from '@millrace/model';
import { defineTable, type TableSpec } from '@millrace/schema';
import type { Random } from '../../../../test/support/random.js';

export type Change = readonly ['upsert' | 'delete', Row];

class MemoryBucket {
  readonly rows = new Map<Key, { row: Row; time: number }>();
  readonly segments = [];
  readonly #marks = new Map();
  #head = 0;
  #time = 1;

  constructor(
    private readonly codec: TableCodec,
    private readonly random: Random,
    private readonly tables: { readonly pageRowsMin: number },
  ) {}

  /** One commit. It may have the time of the one before. */
  commit(changes: readonly Change[]): void {
    const { table } = this.codec;
    this.#time += this.random.below(2);
    const logged: [ChangeKind, Row][] = [];
    for (const [op, row] of changes) {
      const key = isKeyTable(table) ? this.codec.keyOf(0, row) : String(this.rows.size);
      const old = this.rows.get(key)?.row;
      if (op === 'delete') {
        if (old) logged.push([ChangeKind.delete, old]);
        this.rows.delete(key);
        continue;
      }
      if (old && table.settings.changelogImage !== 'wal') logged.push([ChangeKind.updateBefore, old]);
      logged.push([old ? ChangeKind.updateAfter : ChangeKind.insert, row]);
      this.rows.set(key, { row, time: this.#time });
    }
    if (logged.length === 0) return;
    const kinds = Uint8Array.from(logged, ([kind]) => kind);
    this.segments.push({
      offset: this.#head,
      count: logged.length,
      time: this.#time,
      schema: 0,
      partition: 0,
      kinds: kinds.every((kind) => kind === ChangeKind.insert) ? null : kinds,
      rows: logged.map(([, row]) => row),
    });
    this.#head += logged.length;
  }

  answer(verb: string, request): unknown {
    if (verb === 'getMark') return this.#marks.get(request.name) ?? null;
    return { revision: this.codec.table.revision, schema: 0, head: this.#head, ...this[verb](request) };
  }

  offsets() {
    return { start: 0 };
  }

  read({ offset, columns }) {
    const later = this.segments.filter((segment) => segment.offset + segment.count > offset);
    const some = later.slice(0, this.#pageSize());
    const segments = some.map((segment) => ({ ...segment, batch: this.#batch(segment.rows, columns) }));
    return { segments, next: later[some.length]?.offset ?? this.#head };
  }

  scan({ after = '', columns }) {
    const keys = this.#keys((key) => key > after);
    const some = keys.slice(0, this.#pageSize());
    const rows = some.map((key) => this.rows.get(key).row);
    return { batch: this.#batch(rows, columns), last: some.length < keys.length ? some.at(-1) : null };
  }

  lookup(request) {
    const keys = this.#decode(request, this.codec.partialRows).slice(0, 8 * this.#pageSize());
    const out = new ByteWriter();
    for (const key of keys) {
      const found = this.rows.get(this.codec.keyOf(0, key));
      const isShown = found !== undefined && found.time <= (request.changedBy ?? found.time);
      out.byte(Number(isShown));
      if (isShown) this.codec.rows.write(out, found.row);
    }
    return { count: keys.length, rows: out.written() };
  }

  prefix(request) {
    const { parts, after = '', changedBy = this.#time } = request;
    const [out, counts, pageSize] = [new ByteWriter(), [], this.#pageSize()];
    let [count, last] = [0, null];
    for (const prefix of this.#decode(request, this.codec.partialRows)) {
      const start = this.codec.keyOf(0, prefix, parts);
      const from = counts.length === 0 ? after : '';
      const keys = this.#keys((key) => key.startsWith(start) && key > from && this.rows.get(key).time <= changedBy);
      const some = keys.slice(0, pageSize - count);
      for (const key of some) this.codec.rows.write(out, this.rows.get(key).row);
      counts.push(some.length);
      count += some.length;
      if (count < pageSize) continue;
      last = some.at(-1);
      break;
    }
    return { count, rows: out.written(), counts, last };
  }

  /** As a job writes its state: one unit, with a mark that must have the expected version. */
  write(request) {
    const { name, value, expect } = request.mark;
    if ((this.#marks.get(name)?.version ?? 0) !== expect) {
      const error = new MillraceError('VERSION_CONFLICT', 'the mark has moved').toBody();
      return { notes: [{ position: request.positions[0], error }] };
    }
    this.#marks.set(name, { version: expect + 1, value });
    const writes = this.#decode(request, this.codec.writes);
    this.commit(writes.map(({ op, row }) => [op === WriteOp.upsert ? 'upsert' : 'delete', row]));
    return { notes: [] };
  }

  #pageSize(): number {
    return this.tables.pageRowsMin + this.random.below(5);
  }

  #keys(isWanted: (key: Key) => boolean): Key[] {
    return [...this.rows.keys()].filter(isWanted).sort();
  }

  #decode({ rows, count }, { read }) {
    const input = new ByteReader(Buffer.from(rows));
    return Array.from({ length: count }, () => read(input));
  }

  #batch(rows: readonly Row[], ids = this.codec.columns.map(({ id }) => id)): Uint8Array {
    const indexes = ids.map((id) => this.codec.columns.findIndex((column) => column.id === id));
    const pruned = rows.map((row) => indexes.map((index) => row[index]));
    return batchCodec(indexes.map((index) => this.codec.column(index).type)).encode(pruned, 'none');
  }
}

export class MemoryTables {
  /** Sees each request before it is answered, and may throw in its place. */
  beforeRequest: (verb: string, table: string) => void = () => undefined;
  pageRowsMin = 1;
  readonly #tables = new Map<string, { table: TableDescriptor; buckets: MemoryBucket[] }>();

  readonly link: Link = {
    caller: {
      call: async ({ path: [, name, , bucket] }, verb, request) => {
        this.beforeRequest(verb, name);
        return this.#tables.get(name).buckets[Number(bucket)].answer(verb, request);
      },
    },
    directory: { peek: ({ name }) => this.tableById(name), load: async ({ name }) => this.tableById(name) },
    deadlineMs: 1000,
    signal: new AbortController().signal,
  };

  constructor(private readonly random: Random) {}

  /** A table's id is its name. */
  create(name: string, spec: TableSpec): TableRef {
    const placement = { database: 'db', revision: 1, firstSlot: 0, streams: 1, partitions: [], nextPartitionId: 1 };
    const table = { ...defineTable(spec).definition, ...placement, name, id: name };
    const buckets = Array.from(
      { length: table.settings.buckets },
      () => new MemoryBucket(TableCodec.of(table), this.random, this),
    );
    this.#tables.set(name, { table, buckets });
    return new TableRef(this.link, table);
  }

  tableById(id: string): TableDescriptor | undefined {
    return this.#tables.get(id)?.table;
  }

  /** One commit in each bucket that the changes reach. */
  commit(name: string, ...changes: Change[]): void {
    const { table, buckets } = this.#tables.get(name);
    const codec = TableCodec.of(table);
    const bucketOf = (row: Row): number =>
      codec.bucketIndexes.length > 0 ? codec.bucketOf(row) : this.random.below(buckets.length);
    const routes = changes.map(([, row]) => bucketOf(row));
    for (const [index, bucket] of buckets.entries()) bucket.commit(changes.filter((_, at) => routes[at] === index));
  }

  /** A row in each bucket of a log table that has no bucket key. */
  commitToAll(name: string, rowOf: () => Row): void {
    for (const bucket of this.#tables.get(name).buckets) bucket.commit([['upsert', rowOf()]]);
  }

  rowsOf(name: string): Row[] {
    return this.#tables.get(name).buckets.flatMap(({ rows }) => [...rows.values()].map(({ row }) => row));
  }
}

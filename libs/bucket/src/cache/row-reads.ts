import type { AsOf, BucketProtocol, EncodedRows, RowsRequest } from '@millrace/bus';
import { batchCodec } from '@millrace/columnar';
import {
  ByteWriter,
  type Clock,
  indexesOf,
  type Key,
  MillraceError,
  type PartialRow,
  partitionPrefix,
  qualifiedName,
  type Row,
  rowWeigher,
  type Value,
} from '@millrace/model';
import { metrics } from '@millrace/telemetry';
import { checkKeyCount, checkTime, forEachRow, isCount, keyReader } from '../requests.js';
import { type KeyRange, rangeUnder } from '../shard/shard.js';
import type { TableView } from '../table-view.js';
import type { Storage } from './storage.js';
import type { StoredRow } from './stored-row.js';

/** A reply is full once its rows take this much. It always has room for one row. */
const pageBytesMax = 768 * 1024;
/** Entries that one request looks at, expired and deleted ones included. */
const pageEntriesMax = 16_384;

/** Lookups and scans of committed rows. Each reply is made in one turn, so it is exactly as of its `head`. */
export class RowReads {
  constructor(
    private readonly view: TableView,
    private readonly storage: Storage,
    private readonly clock: Clock,
  ) {}

  lookup(request: RowsRequest): EncodedRows & AsOf {
    checkTime(request.changedBy);
    return this.rowsOf(this.#keysOf(request, this.view.codec.sortIndexes.length), request.changedBy);
  }

  /** An undefined key is one whose partition does not exist. */
  rowsOf(keys: readonly (Key | undefined)[], changedBy?: number): EncodedRows & AsOf {
    const now = this.clock.now();
    const out = new ByteWriter(Math.min(pageBytesMax, 256 * keys.length + 1));
    let count = 0;
    for (; count < keys.length && out.length < pageBytesMax; count++) {
      const key = keys[count];
      const found = key === undefined ? null : unlessLater(this.storage.rows.get(key, now), changedBy);
      out.byte(found ? 1 : 0);
      found?.copyTo(out);
    }
    return { ...this.#served(count), count, rows: out.written() };
  }

  prefix(request: BucketProtocol['prefix']['request']): BucketProtocol['prefix']['reply'] {
    const { codec } = this.view;
    const { parts, rowsMax = pageEntriesMax, changedBy } = request;
    checkTime(changedBy);
    if (!isCount(parts) || parts > codec.sortIndexes.length)
      throw new MillraceError('BAD_REQUEST', 'the prefix is too long');
    const now = this.clock.now();
    const out = new ByteWriter(4096);
    const counts: number[] = [];
    let last: Key | null = null;
    let [count, seen] = [0, 0];
    const visit = (key: Key, found: StoredRow | null): boolean => {
      const row = unlessLater(found, changedBy);
      row?.copyTo(out);
      if (row) count++;
      if (++seen >= pageEntriesMax || out.length >= pageBytesMax || count >= rowsMax) last = key;
      return last === null;
    };
    for (const prefix of this.#keysOf(request, parts)) {
      const before = count;
      if (prefix !== undefined) {
        const range = resume(rangeUnder(prefix), counts.length === 0 ? request.after : undefined);
        this.storage.rows.scan(range, now, visit);
      }
      counts.push(count - before);
      if (last !== null) break;
    }
    return { ...this.#served(count), count, rows: out.written(), counts, last };
  }

  scan(request: BucketProtocol['scan']['request']): BucketProtocol['scan']['reply'] {
    const { codec } = this.view;
    const kept = request.columns && indexesOf(codec.schema, request.columns).filter((index) => index >= 0);
    const rowsMax = isCount(request.rowsMax) ? request.rowsMax : pageEntriesMax;
    const now = this.clock.now();
    const rows: Row[] = [];
    const weigh = rowWeigher(codec.columns.map(({ type }) => type));
    let last: Key | null = null;
    let [weight, seen] = [0, 0];
    const visit = (key: Key, found: StoredRow | null): boolean => {
      if (found) {
        const row = found.row();
        weight += weigh(row);
        rows.push(kept ? kept.map((index) => row[index] as Value) : row);
      }
      if (++seen >= pageEntriesMax || weight >= 2 * pageBytesMax || rows.length >= rowsMax) last = key;
      return last === null;
    };
    for (const partition of this.view.partitionIds(request.partitions)) {
      const range = resume(rangeUnder(partitionPrefix(partition)), request.after);
      if (range.start < range.end && !this.storage.rows.scan(range, now, visit)) break;
    }
    const types = (kept?.map((index) => codec.column(index)) ?? codec.columns).map((column) => column.type);
    return { ...this.#served(rows.length), batch: batchCodec(types).encode(rows, 'none'), last };
  }

  #keysOf(request: EncodedRows, parts: number): (Key | undefined)[] {
    const { codec } = this.view;
    const keys: (Key | undefined)[] = [];
    const take = (row: PartialRow): void => {
      try {
        const partition = codec.partitionOf(row);
        keys.push(partition === undefined ? undefined : codec.keyOf(partition, row, parts));
      } catch (error) {
        // Only a value that its type rules out fails without a code.
        throw MillraceError.from(error, 'OUT_OF_RANGE');
      }
    };
    checkKeyCount(request);
    forEachRow(request, (schema) => keyReader(codec, schema), take);
    return keys;
  }

  #served(rows: number): AsOf & { schema: number } {
    const { table, schema } = this.view.codec;
    metrics.rowsRead.add(rows, qualifiedName(table));
    return { revision: table.revision, schema: schema.id, head: this.storage.ledger.progress.head };
  }
}

function unlessLater(found: StoredRow | null, changedBy: number | undefined): StoredRow | null {
  return found && found.time <= (changedBy ?? found.time) ? found : null;
}

function resume(range: KeyRange, after: Key | undefined): KeyRange {
  return typeof after === 'string' && after >= range.start ? { start: `${after}\0`, end: range.end } : range;
}

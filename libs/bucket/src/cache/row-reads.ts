import type { AsOf, BucketProtocol, EncodedRows, RowsRequest } from '@millrace/bus';
import { batchCodecOf, RowRun } from '@millrace/columnar';
import {
  type Clock,
  indexesOf,
  type Key,
  MillraceError,
  type PartialRow,
  partitionPrefix,
  qualifiedName,
  rowWeigher,
  Scratch,
  Shape,
  shapeOf,
  typesOf,
} from '@millrace/model';
import { metrics } from '@millrace/telemetry';
import { checkKeyCount, checkTime, forEachRow, isCount, keyReader } from '../requests.js';
import { type KeyRange, rangeUnder } from '../shard/shard.js';
import type { TableView } from '../table-view.js';
import { encodedWeight } from '../write/held-rows.js';
import type { Place } from './row-store.js';
import type { Storage } from './storage.js';
import type { StoredRow } from './stored-row.js';

/** A reply is full once its rows take this much. It always has room for one row. */
const pageBytesMax = 768 * 1024;
/** Entries that one request looks at, expired and deleted ones included. */
const pageEntriesMax = 16_384;

const scratch = new Scratch();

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
    const out = scratch.take();
    let count = 0;
    for (; count < keys.length && out.length < pageBytesMax; count++) {
      const key = keys[count];
      const found = key === undefined ? null : unlessLater(this.storage.rows.get(key, now), changedBy);
      out.byte(found ? 1 : 0);
      found?.copyTo(out);
    }
    return { ...this.#served(count), count, rows: Buffer.from(out.written()) };
  }

  prefix(request: BucketProtocol['prefix']['request']): BucketProtocol['prefix']['reply'] {
    const { codec } = this.view;
    const { parts, rowsMax = pageEntriesMax, changedBy } = request;
    checkTime(changedBy);
    if (!isCount(parts) || parts > codec.sortIndexes.length)
      throw new MillraceError('BAD_REQUEST', 'the prefix is too long');
    const now = this.clock.now();
    const out = scratch.take();
    const counts: number[] = [];
    let last: Key | null = null;
    let [count, seen] = [0, 0];
    const visit = (place: Place, found: StoredRow | null): boolean => {
      const row = unlessLater(found, changedBy);
      row?.copyTo(out);
      if (row) count++;
      if (++seen >= pageEntriesMax || out.length >= pageBytesMax || count >= rowsMax) last = place.key();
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
    return { ...this.#served(count), count, rows: Buffer.from(out.written()), counts, last };
  }

  scan(request: BucketProtocol['scan']['request']): BucketProtocol['scan']['reply'] {
    const { codec } = this.view;
    const kept = request.columns && indexesOf(codec.schema, request.columns).filter((index) => index >= 0);
    const rowsMax = isCount(request.rowsMax) ? request.rowsMax : pageEntriesMax;
    const now = this.clock.now();
    const [types, rows] = [typesOf(codec.columns), RowRun.scratch()];
    const weighValues = types.some((type) => shapeOf(type) === Shape.nested) ? rowWeigher(types) : undefined;
    let last: Key | null = null;
    let [weight, seen] = [0, 0];
    const visit = (place: Place, found: StoredRow | null): boolean => {
      if (found) {
        const { length } = rows.out;
        found.copyTo(rows.next());
        weight += weighValues ? weighValues(found.row()) : encodedWeight(rows.out.length - length, types.length);
      }
      if (++seen >= pageEntriesMax || weight >= 2 * pageBytesMax || rows.starts.length >= rowsMax) last = place.key();
      return last === null;
    };
    for (const partition of this.view.partitionIds(request.partitions)) {
      const range = resume(rangeUnder(partitionPrefix(partition)), request.after);
      if (range.start < range.end && !this.storage.rows.scan(range, now, visit)) break;
    }
    return {
      ...this.#served(rows.starts.length),
      batch: batchCodecOf(codec.columns).transcode(rows, 'none', kept),
      last,
    };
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

import {
  ByteReader,
  type Column,
  formatScalar,
  type Key,
  type PartialRow,
  parseScalar,
  type Row,
  type TableCodec,
} from '@millrace/model';
import type { TableRef } from '../table-ref.js';
import { encodeKeys, keysPerRequestMax } from './lookups.js';
import { asValues, type RowForm, type Rows } from './projection.js';

export interface PrefixPage<R = Row> extends Rows<R> {
  /** The index of the prefix that `counts[0]` belongs to. A prefix's rows may continue over several pages. */
  readonly first: number;
  /** How many of the rows belong to each prefix from `first` on. */
  readonly counts: readonly number[];
  /** The page reflects exactly the changes below this offset. */
  readonly head: number;
  /** When set, the last prefix of the page continues after this key (see `TableCodec.keyOf`). */
  readonly last: Key | null;
}

export interface PrefixOptions<R = Row> {
  /** `asValues` by default. */
  readonly form?: RowForm<R>;
  /** The columns to return; by default those of the newest schema. */
  readonly columns?: readonly Column[] | undefined;
  /** Resumes the first prefix after this key. */
  readonly after?: Key | undefined;
  /** Leaves out the rows whose last change was committed after this time. */
  readonly changedBy?: number | undefined;
  /** Ends a page of prefixes at this many rows. */
  readonly rowsMax?: number | undefined;
  /** Asked, with its index, about a prefix whose rows go on past a page. True leaves the rest of them out. */
  readonly hasEnough?: ((prefix: number) => boolean) | undefined;
}

/**
 * The rows under each of one bucket's prefixes, in key order, page by page. A prefix is laid out as `codec`'s schema,
 * and holds every partition column and the first `parts` of `codec.sortIndexes`.
 */
export async function* prefixPages<R = Row>(
  ref: TableRef,
  codec: TableCodec,
  bucket: number,
  prefixes: readonly PartialRow[],
  parts: number,
  options: PrefixOptions<R> = {},
): AsyncGenerator<PrefixPage<R>> {
  let { after } = options;
  const { rowsMax, changedBy, hasEnough, form = asValues as RowForm<R> } = options;
  for (let first = 0; first < prefixes.length; ) {
    const request = {
      ...encodeKeys(codec, prefixes.slice(first, first + keysPerRequestMax)),
      parts,
      after,
      rowsMax,
      changedBy,
    };
    const { revision, schema, count, rows: bytes, counts, head, last } = await ref.ask(bucket, 'prefix', request);
    const latest = await ref.reach(revision);
    const columns = options.columns ?? latest.columns;
    const read = form(latest, schema, columns);
    const input = new ByteReader(bytes);
    const rows: R[] = [];
    while (rows.length < count) rows.push(read(input));
    yield { columns, rows, first, counts, head, last };
    first += counts.length;
    after = last === null || hasEnough?.(first - 1) ? undefined : last;
    if (after !== undefined) first--;
  }
}

/** As `prefixPages` for whole keys, which are found faster. */
export async function* keyPages(
  ref: TableRef,
  codec: TableCodec,
  bucket: number,
  keys: readonly PartialRow[],
  options: Pick<PrefixOptions, 'columns' | 'changedBy'> = {},
): AsyncGenerator<PrefixPage> {
  for (let first = 0; first < keys.length; ) {
    const asked = encodeKeys(codec, keys.slice(first, first + keysPerRequestMax));
    const reply = await ref.ask(bucket, 'lookup', { ...asked, changedBy: options.changedBy });
    const latest = await ref.reach(reply.revision);
    const columns = options.columns ?? latest.columns;
    const read = asValues(latest, reply.schema, columns);
    const input = new ByteReader(reply.rows);
    const rows: Row[] = [];
    const counts: number[] = [];
    for (let index = 0; index < reply.count; index++) {
      counts.push(input.byte());
      if (counts[index] === 1) rows.push(read(input));
    }
    yield { columns, rows, first, counts, head: reply.head, last: null };
    first += reply.count;
  }
}

/** The rows under one prefix, from the buckets that are current, in every partition that agrees with it. */
export async function* prefixRows(
  table: TableRef,
  codec: TableCodec,
  prefix: PartialRow,
  parts: number,
): AsyncGenerator<Rows> {
  let left = inEveryPartition(codec, prefix);
  let after: Key | undefined;
  while (left.length > 0) {
    const [ref, asked] = [table.current(), left];
    for await (const page of prefixPages(ref, codec, codec.bucketOf(prefix, ref.table.settings.buckets), asked, parts, {
      after,
    })) {
      if (ref.current() !== ref) break;
      yield page;
      left = asked.slice(page.first + page.counts.length - (page.last === null ? 0 : 1));
      after = page.last ?? undefined;
    }
  }
}

/** One copy of `prefix` for each known partition that agrees with the partition columns that it has. */
export function inEveryPartition(codec: TableCodec, prefix: PartialRow): PartialRow[] {
  const { partitionIndexes } = codec;
  if (partitionIndexes.every((index) => prefix[index] !== undefined)) return [prefix];
  const given = partitionIndexes.map((index) => {
    const value = prefix[index];
    return value === undefined ? undefined : formatScalar(codec.column(index).type, value);
  });
  return codec.table.partitions
    .filter(({ values }) => given.every((text, at) => text === undefined || text === values[at]))
    .map(({ values }) => {
      const filled = [...prefix];
      partitionIndexes.forEach((index, at) => {
        filled[index] = parseScalar(codec.column(index).type, values[at] as string);
      });
      return filled;
    });
}

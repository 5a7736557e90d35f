import type { PartitionFilter, Pruning, Revised } from '@millrace/bus';
import { batchCodecOf } from '@millrace/columnar';
import { type ChangeKind, type Column, isKeyTable, type Key, type PlainObject, type Row } from '@millrace/model';
import type { Traces } from '@millrace/telemetry';
import type { TableRef } from '../table-ref.js';
import { type Rows, SegmentDecoder } from './projection.js';

/** What the bucket leaves out before it replies. */
export interface Selection {
  /** The columns to return; by default those of the newest schema. */
  readonly columns?: readonly Column[] | undefined;
  readonly partitions?: PartitionFilter | undefined;
  /** A read of the log also gives the changes of partitions that are now in the lake alone. */
  readonly archived?: boolean | undefined;
}

/** Its rows are decoded only when they are first read. */
export interface ScanPage extends Rows {
  /** The same rows as an Arrow batch. */
  batch(): Uint8Array;
  /** The page reflects exactly the changes below this offset. */
  readonly head: number;
  /** The key to continue after, or null at the end of the bucket. */
  readonly last: Key | null;
}

/** Consecutive changes of one partition, committed together. */
export interface ChangeBlock {
  readonly offset: number;
  readonly count: number;
  readonly time: number;
  readonly partition: number;
  /** The `ChangeKind` of each row; null when all are inserts. */
  readonly kinds: ArrayLike<ChangeKind> | null;
  /** Of the segment that it lies in, as that was sent. */
  readonly bytes: number;
  /** They may be decoded only when they are first read. */
  readonly rows: readonly Row[];
  readonly traces?: Traces | undefined;
  /** The same rows as an Arrow batch. */
  batch(): Uint8Array;
  /** Gives each row as users see it, by its index. */
  objects(): (index: number) => PlainObject;
}

export interface LogPage {
  readonly columns: readonly Column[];
  readonly blocks: readonly ChangeBlock[];
  /** The offset to read next. */
  readonly next: number;
  /** The end of the log. */
  readonly head: number;
}

/** One page of a key table's bucket, in key order. */
export async function scanPage(
  ref: TableRef,
  bucket: number,
  after: Key | undefined,
  selection: Selection & { readonly rowsMax?: number | undefined } = {},
): Promise<ScanPage> {
  const reply = await ref.ask(bucket, 'scan', { ...pruning(ref, selection), after, rowsMax: selection.rowsMax });
  const latest = await ref.reach(reply.revision);
  const columns = selection.columns ?? latest.columns;
  const decoder = new SegmentDecoder(latest.schemaById(reply.schema), selection.columns, columns);
  let rows: Row[] | undefined;
  return {
    columns,
    get rows() {
      rows ??= decoder.rows(reply);
      return rows;
    },
    batch: () => decoder.batch(reply),
    head: reply.head,
    last: reply.last,
  };
}

/**
 * Changes from `offset` and below `until`, waiting up to `waitMs` for the first. Unless those offsets say otherwise, a
 * page never ends between a -U and its +U.
 */
export async function readLog(
  ref: TableRef,
  bucket: number,
  offset: number,
  selection: Selection & { readonly waitMs?: number | undefined; readonly until?: number | undefined } = {},
): Promise<LogPage> {
  const { waitMs = 0, until = Number.POSITIVE_INFINITY } = selection;
  const reply = await ref.ask(bucket, 'read', { ...pruning(ref, selection), offset, waitMs, takesRows: true }, waitMs);
  const latest = await ref.reach(reply.revision);
  const columns = selection.columns ?? latest.columns;
  const decoders: SegmentDecoder[] = [];
  const blocks = reply.segments
    .filter((segment) => segment.offset < until)
    .map((segment): ChangeBlock => {
      const { offset: first, count, time, schema, partition, kinds, traces } = segment;
      const decoder = decoders[schema] ?? new SegmentDecoder(latest.schemaById(schema), selection.columns, columns);
      decoders[schema] = decoder;
      let rows: Row[] | undefined;
      const [from, to] = [Math.max(0, offset - first), Math.min(count, until - first)];
      const someKinds = (kinds?.subarray(from, to) ?? null) as ChangeBlock['kinds'];
      return {
        offset: first + from,
        count: to - from,
        time,
        partition,
        traces,
        kinds: someKinds,
        bytes: segment.batch.length,
        get rows() {
          rows ??= to - from === count ? decoder.rows(segment) : decoder.rows(segment).slice(from, to);
          return rows;
        },
        batch() {
          return to - from === count ? decoder.batch(segment) : batchCodecOf(columns).encode(this.rows, 'none');
        },
        objects: () => {
          const objectAt = decoder.objects(segment);
          return from === 0 ? objectAt : (index) => objectAt(from + index);
        },
      };
    });
  return { columns, blocks, next: Math.min(reply.next, until), head: reply.head };
}

/** The retained offsets of a bucket. With `time`, `start` is the first offset committed at or after it. */
export async function logOffsets(
  ref: TableRef,
  bucket: number,
  time?: number,
): Promise<{ start: number; head: number }> {
  const { start, head } = await ref.ask(bucket, 'offsets', { revision: ref.table.revision, time });
  return { start, head };
}

/** A bucket's retained changelog, up to where it ends at the first step. */
export async function* logPages(
  ref: TableRef,
  bucket: number,
  selection: Selection & { readonly from?: number | undefined } = {},
): AsyncGenerator<LogPage> {
  const { start, head: until } = await logOffsets(ref, bucket);
  for (let offset = selection.from ?? start; offset < until; ) {
    const page = await readLog(ref, bucket, offset, { ...selection, until });
    yield page;
    offset = page.next;
  }
}

/**
 * Every row of a bucket of any table. On a key table each key comes once, as of the moment when its page was read.
 */
export async function* bucketRows(ref: TableRef, bucket: number, selection: Selection = {}): AsyncGenerator<Rows> {
  if (!isKeyTable(ref.table)) {
    for await (const { columns, blocks } of logPages(ref, bucket, selection)) {
      yield { columns, rows: blocks.flatMap((block) => block.rows) };
    }
    return;
  }
  for (let after: Key | undefined | null; after !== null; ) {
    const page: ScanPage = await scanPage(ref, bucket, after, selection);
    yield page;
    after = page.last;
  }
}

function pruning(ref: TableRef, { columns, partitions, archived }: Selection): Revised & Pruning {
  return { revision: ref.table.revision, columns: columns?.map((column) => column.id), partitions, archived };
}

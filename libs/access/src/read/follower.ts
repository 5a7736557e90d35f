import { ChangeKind, type Column, isKeyTable, type Key, type Row, rowUpgrader } from '@millrace/model';
import { gather, type Traces } from '@millrace/telemetry';
import type { TableRef } from '../table-ref.js';
import type { Rows } from './projection.js';
import {
  type ChangeBlock,
  type LogPage,
  logOffsets,
  readLog,
  type ScanPage,
  type Selection,
  scanPage,
} from './scans.js';

/** How far a bucket has been followed. Plain data, which is all that a restart needs. */
export interface BucketCursor {
  readonly offset: number;
  /** While the snapshot is being read: the key that it has reached, or '' before its first row. */
  readonly scanned: Key | null;
}

/** `snapshot` is the current rows and then their changes; on a log table it is `earliest`. */
export type FeedStart = 'snapshot' | 'earliest' | 'latest' | { readonly offset: number } | { readonly time: number };

export interface FeedPage extends Rows {
  readonly kinds: readonly ChangeKind[];
  /** The offset and commit time of each row; null for a page of the snapshot. */
  readonly log: { readonly offsets: readonly number[]; readonly times: readonly number[] } | null;
  /** The cursor after the whole page. */
  readonly cursor: BucketCursor;
  /** The end of the bucket's log when the page was read. */
  readonly head: number;
  /** After the snapshot, the same changes. A reader that takes these never has the rest decoded. */
  readonly blocks?: readonly ChangeBlock[] | undefined;
  readonly traces?: Traces | undefined;
  /** The cursor after one of its rows. */
  cursorAfter(index: number): BucketCursor;
}

interface FlatChanges extends Pick<FeedPage, 'rows' | 'kinds'> {
  readonly log: NonNullable<FeedPage['log']>;
}

export async function startCursor(ref: TableRef, bucket: number, start: FeedStart): Promise<BucketCursor> {
  if (start === 'snapshot' && isKeyTable(ref.table)) return { offset: 0, scanned: '' };
  if (typeof start === 'object' && 'offset' in start) return { offset: start.offset, scanned: null };
  const offsets = await logOffsets(ref, bucket, typeof start === 'object' ? start.time : undefined);
  return { offset: start === 'latest' ? offsets.head : offsets.start, scanned: null };
}

export interface FollowOptions extends Selection {
  /** Ends a page of the snapshot. */
  readonly rowsMax?: number | undefined;
}

/**
 * Follows one bucket with no gap and no overlap, holding nothing on the server.
 *
 * The snapshot is read in key order, each page as of the log's end at that moment. Before a page is delivered, so are
 * the changes up to that moment to the keys already delivered. At every cursor, the output is therefore an exact
 * changelog of the rows with keys up to `scanned`, as of `offset`.
 */
export class BucketFollower {
  /** A page of the snapshot that waits for the changes before it. */
  #held: ScanPage | undefined;

  constructor(
    private readonly ref: TableRef,
    readonly bucket: number,
    public cursor: BucketCursor,
    private readonly selection: FollowOptions = {},
  ) {}

  /** The next page, which may be empty. At the end of the log it waits up to `waitMs` for a change. */
  async next(waitMs: number): Promise<FeedPage> {
    const { offset, scanned } = this.cursor;
    const page =
      scanned === null
        ? this.#changes(await readLog(this.ref, this.bucket, offset, { ...this.selection, waitMs }))
        : await this.#snapshotStep(offset, scanned);
    this.cursor = page.cursor;
    return page;
  }

  async #snapshotStep(offset: number, scanned: Key): Promise<FeedPage> {
    const selection = { ...this.selection, columns: this.#withKeyColumns() };
    this.#held ??= await scanPage(this.ref, this.bucket, scanned || undefined, selection);
    const held = this.#held;
    if (scanned !== '' && offset < held.head) {
      return this.#changes(await readLog(this.ref, this.bucket, offset, { ...selection, until: held.head }));
    }
    this.#held = undefined;
    const { columns, rows, head, last } = held;
    const before = { offset: head, scanned };
    const cursor = { offset: head, scanned: last };
    const cursorAfter = (index: number): BucketCursor => {
      if (index === rows.length - 1) return cursor;
      const key = this.#keyMaker(columns)(rows[index] as Row);
      return key === undefined ? before : { offset: head, scanned: key };
    };
    const kinds = rows.map(() => ChangeKind.insert);
    return { ...this.#withoutKeyColumns({ columns, rows }), kinds, log: null, cursor, head, cursorAfter };
  }

  #changes({ columns, blocks, next, head }: LogPage): FeedPage {
    const { scanned } = this.cursor;
    let flat: FlatChanges | undefined;
    const flattened = (): FlatChanges => {
      flat ??= this.#flatten(columns, blocks, scanned);
      return flat;
    };
    return {
      columns: this.selection.columns ?? columns,
      get rows() {
        return flattened().rows;
      },
      get kinds() {
        return flattened().kinds;
      },
      get log() {
        return flattened().log;
      },
      blocks: scanned === null ? blocks : undefined,
      traces: blocks.reduce<Traces | undefined>((all, block) => gather(all, block.traces), undefined),
      cursor: { offset: next, scanned },
      head,
      cursorAfter: (index) => ({ offset: (flattened().log.offsets[index] as number) + 1, scanned }),
    };
  }

  /** Leaves out the changes to keys beyond `scanned`. */
  #flatten(columns: readonly Column[], blocks: readonly ChangeBlock[], scanned: Key | null): FlatChanges {
    const keyOf = scanned === null ? undefined : this.#keyMaker(columns);
    const rows: Row[] = [];
    const kinds: ChangeKind[] = [];
    const log = { offsets: [] as number[], times: [] as number[] };
    for (const block of blocks) {
      block.rows.forEach((row, index) => {
        if (keyOf && (keyOf(row, block.partition) as Key) > (scanned as Key)) return;
        rows.push(row);
        kinds.push(block.kinds?.[index] ?? ChangeKind.insert);
        log.offsets.push(block.offset + index);
        log.times.push(block.time);
      });
    }
    return { rows: this.#withoutKeyColumns({ columns, rows }).rows, kinds, log };
  }

  /** Makes the key of a row of `columns`; undefined when its partition is not given and has been dropped. */
  #keyMaker(columns: readonly Column[]): (row: Row, partition?: number) => Key | undefined {
    const { codec } = this.ref;
    const widen = rowUpgrader(columns, codec.columns, null);
    return (row, given) => {
      const whole = widen(row);
      const partition = given ?? codec.partitionOf(whole);
      return partition === undefined ? undefined : codec.keyOf(partition, whole);
    };
  }

  #withKeyColumns(): readonly Column[] | undefined {
    const { columns } = this.selection;
    const { codec } = this.ref;
    const keyColumns = codec.primaryIndexes.map((index) => codec.column(index));
    return columns?.concat(keyColumns.filter((key) => !columns.some((column) => column.id === key.id)));
  }

  #withoutKeyColumns(page: Rows): Rows {
    const { columns = page.columns } = this.selection;
    if (columns.length === page.columns.length) return page;
    return { columns, rows: page.rows.map((row) => row.slice(0, columns.length)) };
  }
}

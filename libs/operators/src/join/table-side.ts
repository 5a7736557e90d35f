import {
  type BucketCursor,
  inEveryPartition,
  keyPages,
  type PrefixPage,
  prefixPages,
  type TableRef,
} from '@millrace/access';
import {
  identityOf,
  indexesOf,
  type Key,
  limits,
  type PartialRow,
  present,
  type Row,
  rowUpgrader,
  type TableCodec,
  typesOf,
  type Value,
  weightOf,
} from '@millrace/model';
import { isPossible } from '@millrace/sql';
import { Changes, collecting, consolidated, type Flow } from '../flow/changes.js';
import { stepsFlow } from '../flow/steps.js';
import type { JoinedTable, JoinSide } from '../job-plan.js';
import { type Arrival, changesIn, type OperatorContext } from '../operator.js';
import { type KeyEncoder, keyEncoder } from '../state/keys.js';
import { Backlog, type KeyRange } from './backlog.js';
import type { Scratch } from './scratch.js';
import type { Side } from './side.js';

/** A start of the table's key, and the join keys, by index, whose rows lie under it. */
interface Probe {
  readonly prefix: PartialRow;
  readonly keys: number[];
}

interface BucketState {
  cursor: BucketCursor;
  readonly backlog: Backlog;
}

const pageRowsMax = 4096;
const probesPerRequestMax = 2048;

/**
 * A side that is its own table, of which nothing is copied. Its rows are those of each bucket as of the cursor that
 * the join has reached there: what a lookup finds now, with the changes since then undone.
 */
export class TableSide implements Side {
  readonly #ref: TableRef;
  readonly #buckets = new Map<number, BucketState>();
  readonly #identify: KeyEncoder;
  readonly #shapeChanges: (changes: Changes) => Promise<Changes>;
  readonly #shapeFound: (changes: Changes) => Promise<Changes>;

  constructor(
    side: JoinSide,
    private readonly table: JoinedTable,
    cursors: ReadonlyMap<number, BucketCursor>,
    context: OperatorContext,
    scratch: Scratch,
  ) {
    const { read, steps } = table;
    this.#ref = context.table(read.table);
    for (const [bucket, cursor] of cursors) {
      this.#buckets.set(bucket, {
        cursor,
        backlog: new Backlog(scratch, context.pacer, this.#ref, bucket, read.columns),
      });
    }
    this.#identify = keyEncoder(typesOf(side.fields));
    this.#shapeChanges = collecting((collect) => stepsFlow(steps, context, collect));
    // A row that fails is reported when it arrives, and not each time that it is looked up.
    this.#shapeFound = collecting((collect) => stepsFlow(steps, { ...context, reject: () => undefined }, collect));
  }

  async advance(arrivals: readonly Arrival[], take: Flow): Promise<void> {
    for (const { feed } of arrivals) {
      const { bucket, cursor, time } = present(feed, 'the cursor of a page');
      const state = present(this.#buckets.get(bucket), 'a bucket of the join');
      state.cursor = cursor;
      await state.backlog.moveTo(cursor.offset, time);
    }
    await take(consolidated(await this.#shapeChanges(changesIn(arrivals)), this.#identify));
  }

  async rowsWith(keys: readonly Row[], visit: Flow, hasEnough?: (key: number) => boolean): Promise<void> {
    const { codec } = this.#ref;
    for (const [bucket, probes] of this.#probesByBucket(codec, keys)) {
      const state = present(this.#buckets.get(bucket), 'a bucket of the join');
      if (state.cursor.scanned === '' || state.cursor.offset === 0) continue;
      await state.backlog.moveTo(state.cursor.offset);
      for (const some of inPartitions(codec, probes)) {
        for await (const rows of this.#rowsUnder(codec, bucket, state, some, hasEnough)) {
          const weights = rows.map(() => 1);
          await visit(await this.#shapeFound(new Changes(rows, weights)));
        }
      }
    }
  }

  async close(): Promise<void> {
    for (const { backlog } of this.#buckets.values()) await backlog.close();
  }

  #probesByBucket(codec: TableCodec, keys: readonly Row[]): Map<number, Probe[]> {
    const { bindings, parts } = this.table;
    const indexes = indexesOf(
      codec.schema,
      bindings.map(([id]) => id),
    );
    const blank: (Value | undefined)[] = codec.columns.map(() => undefined);
    const known = new Map<string, Probe>();
    const byBucket = new Map<number, Probe[]>();
    keys.forEach((key, index) => {
      const values = bindings.map(([, place]) => key[place] as Value);
      const identity = values.length < key.length ? identityOf(values) : undefined;
      if (values.includes(null) || (identity !== undefined && known.get(identity)?.keys.push(index))) return;
      const prefix = blank.slice();
      for (let place = 0; place < indexes.length; place++) prefix[indexes[place] as number] = values[place];
      if (3 * weightOf(values) > limits.keyBytesMax && !isPossible(codec, prefix, parts)) return;
      const [probe, bucket] = [{ prefix, keys: [index] }, codec.bucketOf(prefix)];
      if (identity !== undefined) known.set(identity, probe);
      if (!byBucket.get(bucket)?.push(probe)) byBucket.set(bucket, [probe]);
    });
    return byBucket;
  }

  async *#rowsUnder(
    codec: TableCodec,
    bucket: number,
    state: BucketState,
    probes: readonly Probe[],
    hasEnough: ((key: number) => boolean) | undefined,
  ): AsyncGenerator<Row[]> {
    const { parts, read } = this.table;
    const { columns } = read;
    const prefixes = probes.map(({ prefix }) => prefix);
    const isServed = hasEnough && ((index: number): boolean => probes[index]?.keys.every(hasEnough) ?? false);
    const changedBy = await state.backlog.time();
    const pages =
      parts === codec.sortIndexes.length
        ? keyPages(this.#ref, codec, bucket, prefixes, { columns, changedBy })
        : prefixPages(this.#ref, codec, bucket, prefixes, parts, {
            columns,
            changedBy,
            rowsMax: pageRowsMax,
            hasEnough: isServed,
          });
    let previous: PrefixPage | undefined;
    for await (const page of pages) {
      await state.backlog.reach(page.head);
      const isContinued = previous !== undefined && page.first < previous.first + previous.counts.length;
      if (state.backlog.isEmpty && state.cursor.scanned === null) yield page.rows as Row[];
      else yield* this.#rewound(codec, state, prefixes, page, isContinued ? (previous?.last ?? null) : null);
      previous = page;
    }
  }

  /** The rows that a page would have had at the cursor. Its first prefix starts after `after`. */
  *#rewound(
    codec: TableCodec,
    { backlog, cursor: { scanned } }: BucketState,
    prefixes: readonly PartialRow[],
    { rows, first, counts, last }: PrefixPage,
    after: Key | null,
  ): Generator<Row[]> {
    const layOut = rowUpgrader(this.table.read.columns, codec.columns, null);
    let kept: Row[] = [];
    const keep = (key: Key, row: Row | null): unknown => row && (scanned === null || key <= scanned) && kept.push(row);
    let from = 0;
    for (const [index, count] of counts.entries()) {
      const prefix = prefixes[first + index] as PartialRow;
      const partition = present(codec.partitionOf(prefix), 'a partition');
      const own = rows.slice(from, from + count);
      const keyed = (): Map<Key, Row> => new Map(own.map((row) => [codec.keyOf(partition, layOut(row)), row]));
      let current = scanned === null ? undefined : keyed();
      from += count;
      const range: KeyRange = {
        prefix: codec.keyOf(partition, prefix, this.table.parts),
        after: index === 0 ? after : null,
        last: index === counts.length - 1 ? last : null,
      };
      for (const images of backlog.isEmpty ? [] : backlog.beforeImages(range)) {
        for (const [key, row] of images) {
          current ??= keyed();
          current.delete(key);
          keep(key, row);
        }
        // Yielding also lets the join pause, which a long run of inserted keys needs as much as rows do.
        if (kept.length < pageRowsMax && images.length < pageRowsMax / 8) continue;
        yield kept;
        kept = [];
      }
      if (current) for (const [key, row] of current) keep(key, row);
      else for (const row of own) kept.push(row);
    }
    yield kept;
  }
}

/** Each probe in each of the partitions that it may lie in, a request's worth at a time. */
function* inPartitions(codec: TableCodec, probes: readonly Probe[]): Generator<readonly Probe[]> {
  if (codec.partitionIndexes.length === 0) return yield probes;
  let some: Probe[] = [];
  for (const { prefix, keys } of probes) {
    for (const each of inEveryPartition(codec, prefix)) {
      if (codec.partitionOf(each) !== undefined) some.push({ prefix: each, keys });
    }
    if (some.length < probesPerRequestMax) continue;
    yield some;
    some = [];
  }
  yield some;
}

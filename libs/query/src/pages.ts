import { ByteReader, ByteWriter, type DataType, type Row, rowCodec, weightOf } from '@millrace/model';

export type Pages = AsyncIterable<readonly Row[]>;

export interface PageBounds {
  readonly rowsMax: number;
  /** A page is full once its rows weigh this much, so it always has room for one row. */
  readonly bytesMax: number;
}

const pageBounds: PageBounds = { rowsMax: 2048, bytesMax: 1024 * 1024 };

/** Gathers rows until they fill a page. */
export class PageBuilder {
  #rows: Row[] = [];
  #bytes = 0;

  constructor(private readonly bounds: PageBounds = pageBounds) {}

  get isEmpty(): boolean {
    return this.#rows.length === 0;
  }

  /** Whether the page is now full. */
  add(row: Row): boolean {
    this.#bytes += weightOf(row);
    return this.#rows.push(row) >= this.bounds.rowsMax || this.#bytes >= this.bounds.bytesMax;
  }

  take(): Row[] {
    const rows = this.#rows;
    this.#rows = [];
    this.#bytes = 0;
    return rows;
  }
}

/** Changes each row, in bounded pages. No row waits for a later page, so a LIMIT above can stop the reading. */
export async function* mapRows(pages: Pages, change: (row: Row) => Row): Pages {
  const out = new PageBuilder();
  for await (const page of pages) {
    for (const row of page) if (out.add(change(row))) yield out.take();
    if (!out.isEmpty) yield out.take();
  }
}

/** Cuts rows into bounded pages, taking each only when it is needed. */
export function* paged(rows: Iterable<Row>): Generator<Row[]> {
  const out = new PageBuilder();
  for (const row of rows) if (out.add(row)) yield out.take();
  if (!out.isEmpty) yield out.take();
}

/** The pages of each source in turn. The next page of this source and of `ahead` later ones is already being fetched. */
export async function* concatenated<Page>(
  sources: readonly AsyncIterable<Page>[],
  ahead: number,
): AsyncGenerator<Page> {
  if (ahead === 0) {
    for (const source of sources) yield* source;
    return;
  }
  const iterators = sources.map((source) => source[Symbol.asyncIterator]());
  const fetching = new Map<number, Promise<IteratorResult<Page>>>();
  const prefetch = (index: number): void => {
    const next = fetching.has(index) ? undefined : iterators[index]?.next();
    // The reader may leave before it gets here, and then nobody sees the failure.
    next?.catch(() => undefined);
    if (next) fetching.set(index, next);
  };
  for (let index = 0; index < iterators.length; ) {
    for (let later = 0; later <= ahead; later++) prefetch(index + later);
    const next = await fetching.get(index);
    fetching.delete(index);
    if (!next || next.done) index++;
    else {
      prefetch(index);
      yield next.value;
    }
  }
}

export interface PageCodec {
  encode(rows: readonly Row[]): Uint8Array;
  decode(bytes: Uint8Array): Row[];
}

export function pageCodec(types: readonly DataType[]): PageCodec {
  const codec = rowCodec(types);
  return {
    encode: (rows) => {
      const out = new ByteWriter(64 * rows.length + 8);
      out.varint(rows.length);
      for (const row of rows) codec.write(out, row);
      return out.written();
    },
    decode: (bytes) => {
      const input = new ByteReader(bytes);
      return Array.from({ length: input.count() }, () => codec.read(input));
    },
  };
}

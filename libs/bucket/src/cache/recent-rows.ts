import { ByteWriter, type Key, type Row, weightOf } from '@millrace/model';
import type { ShardPage } from '../shard/entries.js';
import type { KeyRange } from '../shard/shard.js';
import { type HeldRow, isEncoded } from '../write/held-rows.js';
import { Memtable, noRecord } from './memtable.js';
import type { StoredRow } from './stored-row.js';

/** A row of this weight that comes as values, such as a hot bitmap, costs less kept so than encoded at each write. */
const decodedFromWeight = 256;
/** About the heap that a decoded row takes beyond its weight. */
const rowOverheadBytes = 100;
const columnOverheadBytes = 12;
const recordsPerStep = 256;

interface DecodedRow {
  readonly row: Row;
  readonly time: number;
  readonly bytes: number;
}

/** Above every row's key. */
export const afterRows: Key = '\xff';

const scratch = new ByteWriter();

/** Committed changes that the shard does not have yet: for each key, its newest row, or null for a delete. */
export class RecentRows {
  /** An empty value is a delete, unless the record has a decoded row. */
  readonly #table = new Memtable();
  readonly #decoded = new Map<number, DecodedRow>();
  #decodedBytes = 0;

  constructor(private readonly view: StoredRow) {}

  get bytes(): number {
    return this.#table.bytes + this.#decodedBytes;
  }

  /** `weight` is that of the row. */
  set(key: Key, row: HeldRow | null, time: number, weight: number, hash?: number): void {
    const record = this.#table.claim(key, hash);
    const replaced = this.#decoded.size > 0 ? this.#decoded.get(record) : undefined;
    if (replaced) this.#decodedBytes -= replaced.bytes;
    scratch.length = 0;
    if (row && !isEncoded(row) && weight >= decodedFromWeight) {
      const bytes = rowOverheadBytes + columnOverheadBytes * row.length + weight;
      this.#decoded.set(record, { row, time, bytes });
      this.#decodedBytes += bytes;
    } else {
      if (replaced) this.#decoded.delete(record);
      if (row && isEncoded(row)) this.view.writeLead(scratch, time);
      else if (row) this.view.showDecoded(row, time).storeTo(scratch);
    }
    this.#table.setValue(record, scratch, row && isEncoded(row) ? row : undefined);
  }

  absorb(newer: RecentRows): void {
    for (const record of newer.range({ start: '', end: afterRows })) {
      const found = newer.rowAt(record);
      const row = found?.row() ?? null;
      this.set(newer.keyAt(record), row, found?.time ?? 0, weightOf(row));
    }
  }

  /** Undefined for a key that has not changed. */
  get(key: Key, hash: number): StoredRow | null | undefined {
    const record = this.#table.find(key, hash);
    return record === noRecord ? undefined : this.rowAt(record);
  }

  keyAt(record: number): Key {
    return this.#table.keyOf(record);
  }

  rowAt(record: number): StoredRow | null {
    const { view } = this;
    this.#table.readValue(record, view.input);
    if (view.input.at < view.input.end) return view.showInput();
    const decoded = this.#decoded.get(record);
    return decoded ? view.showDecoded(decoded.row, decoded.time) : null;
  }

  addTo(page: ShardPage, record: number): void {
    const out = this.#table.openIn(page, record);
    const { input } = this.view;
    this.#table.readValue(record, input);
    if (input.at < input.end) out.copyFrom(input, input.at, input.end);
    else this.rowAt(record)?.storeTo(out);
    page.close();
  }

  /** The records of a range in key order. The caller must finish with them before it awaits. */
  *range({ start, end }: KeyRange): Generator<number, undefined> {
    for (let from = start; ; ) {
      const step = this.#table.range({ start: from, end }, recordsPerStep);
      for (let at = 0; at < step.length; at++) yield step[at] as number;
      if (step.length < recordsPerStep) return;
      from = `${this.keyAt(step[recordsPerStep - 1] as number)}\0`;
    }
  }

  /** Every record in key order. Nothing may be set until it resolves. */
  all(): Promise<Uint32Array> {
    return this.#table.all();
  }
}

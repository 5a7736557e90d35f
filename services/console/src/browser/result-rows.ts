import type { Result, ResultPage, Row } from './protocol.js';

const charsMax = 16_000_000;

/** The current rows of a result. Changes are applied, and beyond the bounds the oldest rows are dropped. */
export class ResultRows {
  hasDropped = false;
  #columns: Result['columns'] | undefined;
  /** By their places on the page; the one that changed longest ago comes first. */
  readonly #rows = new Map<number, { readonly row: Row; readonly text: string }>();
  /** Equal rows may occur many times. */
  readonly #places = new Map<string, number[]>();
  /** The place of a row whose new version comes next. */
  #vacated: number | undefined;
  #next = 0;
  #chars = 0;

  constructor(private readonly rowsMax: number) {}

  add({ columns, rows, streaming }: ResultPage): void {
    this.#columns = streaming ? columns.slice(1) : columns;
    for (const row of rows) streaming ? this.#apply(row[0], row.slice(1)) : this.#apply('+I', row);
  }

  result(): Result | undefined {
    const rows = [...this.#rows].sort(([left], [right]) => left - right).map(([, { row }]) => row);
    return this.#columns && { columns: this.#columns, rows };
  }

  #apply(op: string | null | undefined, row: Row): void {
    const text = JSON.stringify(row);
    if (op === '-U' || op === '-D') {
      const place = this.#remove(text);
      this.#vacated = op === '-U' ? place : undefined;
      return;
    }
    const place = (op === '+U' ? this.#vacated : undefined) ?? this.#next++;
    this.#vacated = undefined;
    this.#rows.set(place, { row, text });
    const places = this.#places.get(text);
    if (places) places.push(place);
    else this.#places.set(text, [place]);
    this.#chars += text.length;
    for (const oldest of this.#rows.values()) {
      if (this.#rows.size <= this.rowsMax && this.#chars <= charsMax) break;
      this.#remove(oldest.text);
      this.hasDropped = true;
    }
  }

  #remove(text: string): number | undefined {
    const places = this.#places.get(text);
    const place = places?.shift();
    if (place === undefined) return undefined;
    if (places?.length === 0) this.#places.delete(text);
    this.#rows.delete(place);
    this.#chars -= text.length;
    return place;
  }
}

import Papa from 'papaparse';
import { countOf, type Newline } from './lines.js';
import { recordCharactersMax } from './records.js';

export interface Dialect {
  readonly delimiter: string;
  readonly newline: Newline;
}

export interface CsvRow {
  readonly line: number;
  /** Without its line break. */
  readonly text: string;
  readonly cells: readonly string[];
  /** Which cells were in quotes; absent when none was. */
  readonly quoted?: readonly boolean[];
  /** What is wrong with its quotes. */
  readonly fault?: string;
}

/** Cuts blocks of whole lines into rows. A stray quote costs its own line only, not the lines that it would swallow. */
export class CsvRows {
  /** The start of a row whose quoted cell goes on in the next block. */
  #open = '';
  #line = 1;

  readonly #dialect: Dialect;

  /** Only these two members are kept, since any other would be taken as an option of the parser. */
  constructor({ delimiter, newline }: Dialect) {
    this.#dialect = { delimiter, newline };
  }

  take(block: string, isLast: boolean): CsvRow[] {
    const rows: CsvRow[] = [];
    let text = this.#open + block;
    for (;;) {
      // Files that were joined end to end have byte-order marks inside.
      if (text.startsWith('\ufeff')) text = text.replace(/^\ufeff+/, '');
      const { end, isUnclosed } = this.#parse(text, rows);
      text = text.slice(end);
      if (text === '' || (isUnclosed && !isLast && text.length <= recordCharactersMax)) break;
      const lineEnd = text.indexOf(this.#dialect.newline) + 1 || text.length;
      const fault = 'a cell opens with a quote that is not closed at its end; a quote inside quotes must be doubled';
      rows.push({ line: this.#line++, text: text.slice(0, lineEnd).trimEnd(), cells: [], fault });
      text = text.slice(lineEnd);
    }
    this.#open = text;
    return rows;
  }

  /** Adds rows up to the first whose quotes are wrong, and says where that starts. */
  #parse(text: string, rows: CsvRow[]): { end: number; isUnclosed: boolean } {
    let end = 0;
    let isUnclosed = false;
    Papa.parse<string[]>(text, {
      ...this.#dialect,
      step: ({ data, errors, meta }, parser) => {
        if (errors.length > 0) {
          isUnclosed = errors.every(({ code }) => code === 'MissingQuotes');
          parser.abort();
        } else if (meta.cursor > end) {
          rows.push(this.#row(text.slice(end, meta.cursor - 1), data));
          end = meta.cursor;
        }
      },
    });
    return { end, isUnclosed };
  }

  #row(raw: string, cells: string[]): CsvRow {
    const line = this.#line++;
    const text = raw.endsWith('\r') ? raw.slice(0, -1) : raw;
    if (text !== raw && !text.trimEnd().endsWith('"')) cells.push((cells.pop() as string).replace(/\r$/, ''));
    if (!text.includes('"')) return { line, text, cells };
    this.#line += countOf(text, this.#dialect.newline);
    const quoted = this.#quotedCells(text, cells);
    const hasPaddedQuote = cells.some((cell, index) => !quoted[index] && /^ +"/.test(cell));
    return (hasPaddedQuote && this.#unpadded(line, text)) || { line, text, cells, quoted };
  }

  /** Reads `a, "b, c"` as two cells, as its writer meant. */
  #unpadded(line: number, text: string): CsvRow | undefined {
    const { delimiter } = this.#dialect;
    const tight = text.replace(/"[^"]*"|(?<! ) +(?=")/g, (match, at: number) =>
      match.startsWith(' ') && (at === 0 || text.endsWith(delimiter, at)) ? '' : match,
    );
    const { data, errors } = Papa.parse<string[]>(tight, this.#dialect);
    const [cells] = data;
    return cells && errors.length === 0 ? { line, text, cells, quoted: this.#quotedCells(tight, cells) } : undefined;
  }

  #quotedCells(text: string, cells: readonly string[]): boolean[] {
    const { delimiter } = this.#dialect;
    let at = 0;
    return cells.map((cell) => {
      const isQuoted = text[at] === '"';
      at = text.indexOf(delimiter, at + cell.length + (isQuoted ? countOf(cell, '"') + 2 : 0)) + delimiter.length;
      return isQuoted;
    });
  }
}

import { MillraceError, quoted } from '@millrace/model';
import { isGuarded } from '../cells/formulas.js';
import { type CsvHead, filledWidth, isBlank, parseHead } from './csv-head.js';
import { type CsvRow, CsvRows } from './csv-rows.js';
import { countOf, lineBlocks } from './lines.js';
import { badRecord, type FileRecord, type Notify, type ReadOptions, type RecordFile } from './records.js';

interface Text {
  readonly name: string;
  readonly head: string;
  pieces(): AsyncIterable<string>;
}

const totalsLabel = /^((grand |sub)?totals?|sum|summe|gesamt|合计|总计|合計|итого):?$/i;

/** CSV and its kin, whatever parts the cells. */
export function openDelimited(
  { name, head, pieces }: Text,
  options: ReadOptions,
  columns: readonly string[],
  notify: Notify,
): Omit<RecordFile, 'fraction'> {
  const csv = parseHead(head, options, columns);
  const { header, titles, delimiter } = csv;
  if (!header && !options.header) throw new MillraceError('UNKNOWN_FORMAT', `${name} has no header row`);
  if (header?.fault) throw new MillraceError('UNKNOWN_FORMAT', `${name}, line ${header.line}: ${header.fault}`);
  if (header && titles[0]) {
    const skipped = `what is above it, from ${quoted(titles[0].text)}, is skipped`;
    notify(`line ${header.line} is taken as the header, and ${skipped}; --skip-lines sets another`);
  }
  const reader = new RowReader(csv, options, notify);
  return {
    kind: 'delimited',
    names: reader.names,
    delimiter,
    header: header?.text,
    pages: () => reader.pages(pieces()),
  };
}

class RowReader {
  readonly names: readonly string[];
  readonly #firstLine: number;
  /** A writer that quotes every name quotes by habit, so its `""` says no more than an empty cell. */
  readonly #quotesMeanText: boolean;

  constructor(
    private readonly csv: CsvHead,
    private readonly options: ReadOptions,
    private readonly notify: Notify,
  ) {
    const { header } = csv;
    this.#firstLine = (header?.line ?? options.skipLines ?? 0) + 1;
    this.#quotesMeanText = !header?.quoted?.every(Boolean);
    this.names = options.header ?? this.#namesOf(header as CsvRow);
  }

  async *pages(pieces: AsyncIterable<string>): AsyncGenerator<FileRecord[]> {
    const rows = new CsvRows(this.csv);
    // Each row waits for the next, since the last one may be totals.
    let held: CsvRow[] = [];
    const pageOf = (found: readonly CsvRow[]): FileRecord[] => {
      const data = [...held, ...found.filter((row) => this.#isData(row))];
      held = data.splice(-1);
      return data.map((row) => this.#record(row));
    };
    for await (const block of lineBlocks(pieces, this.csv.newline)) yield pageOf(rows.take(block, false));
    yield [...pageOf(rows.take('', true)), ...held.map((row) => this.#totals(row) ?? this.#record(row))];
  }

  #namesOf(header: CsvRow): string[] {
    const width = Math.max(filledWidth(header), ...this.csv.sample.map(filledWidth));
    return header.cells.slice(0, width).map((cell, index) => {
      const name = this.#text(cell, header.quoted?.[index] ?? false).trim();
      return name.normalize('NFC') || `column_${index + 1}`;
    });
  }

  #isData(row: CsvRow): boolean {
    if (row.line < this.#firstLine) return false;
    // The end of a Markdown code block, whose start was skipped as a title.
    if (row.text === '```' && this.csv.titles.some(({ text }) => text.startsWith('```'))) return false;
    return !isBlank(row) || (this.#quotesMeanText && row.quoted !== undefined);
  }

  #record(row: CsvRow): FileRecord {
    const { line, text, cells } = row;
    const { names } = this;
    const fits = cells.length === names.length || (cells.length > names.length && filledWidth(row) <= names.length);
    if (!fits) return badRecord(line, text, new MillraceError('MALFORMED_BODY', row.fault ?? this.#misfit(row)));
    const values = names.map((_, index) => this.#value(cells[index] as string, row.quoted?.[index] ?? false));
    return { place: line, text, names, values };
  }

  #misfit({ line, text, cells }: CsvRow): string {
    const breaks = countOf(text, this.csv.newline);
    const subject = breaks === 0 ? 'the row' : `the row, whose quotes run to line ${line + breaks},`;
    const count = `${cells.length} ${cells.length === 1 ? 'cell' : 'cells'}`;
    return `${subject} has ${count}, and the header has ${this.names.length}: ${quoted(text)}`;
  }

  #value(cell: string, isQuoted: boolean): string | null {
    const text = this.#text(cell, isQuoted);
    return (text === '' || text === this.options.null) && !(isQuoted && this.#quotesMeanText) ? null : text;
  }

  #text(cell: string, isQuoted: boolean): string {
    if (this.options.raw) return cell;
    if (!isQuoted) return cell.trim();
    if (!isGuarded(cell)) return cell;
    this.notify("the apostrophe that keeps a spreadsheet from running text such as '=1+1 is dropped; --raw keeps it");
    return cell.slice(1);
  }

  #totals({ line, text, cells }: CsvRow): FileRecord | undefined {
    const [label = '', ...others] = cells.map((cell) => cell.trim()).filter(Boolean);
    const isTotals = totalsLabel.test(label) && others.length > 0 && others.every((cell) => !/\p{L}/u.test(cell));
    if (!isTotals || this.options.raw) return undefined;
    const message = `the last row, ${quoted(text)}, looks like totals; --raw takes it as data`;
    return badRecord(line, text, new MillraceError('MALFORMED_BODY', message));
  }
}

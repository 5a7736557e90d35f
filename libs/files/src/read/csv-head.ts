import { type CsvRow, CsvRows, type Dialect } from './csv-rows.js';
import { newlineOf } from './lines.js';
import { looseName, type ReadOptions } from './records.js';

export interface CsvHead extends Dialect {
  /** Absent when the options name the columns, or nothing is left below the skipped lines. */
  readonly header: CsvRow | undefined;
  /** The rows above the header that are not blank. */
  readonly titles: readonly CsvRow[];
  /** The rows below it that the head of the file holds. */
  readonly sample: readonly CsvRow[];
}

const delimiters = [',', '\t', ';', '|'];
const sampleRowsMax = 200;

export function isBlank({ cells, quoted, fault }: CsvRow): boolean {
  return fault === undefined && !(cells.length === 1 && quoted?.[0]) && cells.every((cell) => cell.trim() === '');
}

/** Finds the delimiter and the header. A row that holds names of `columns` outweighs any other sign. */
export function parseHead(head: string, options: ReadOptions, columns: readonly string[]): CsvHead {
  const newline = newlineOf(head);
  const declared = /^"?sep=(.)"?\s*[\r\n]/i.exec(head)?.[1];
  const given = options.delimiter ?? declared ?? (options.format === 'tsv' ? '\t' : undefined);
  const skipLines = options.skipLines ?? (declared === undefined ? 0 : 1);
  const wanted = new Set(columns.map(looseName));
  const candidates = (given === undefined ? delimiters : [given]).map((delimiter) => {
    const rows = new CsvRows({ delimiter, newline })
      .take(head.endsWith(newline) ? head : head + newline, true)
      .filter((row) => row.line > skipLines && !isBlank(row))
      .slice(0, sampleRowsMax);
    const isFixed = options.skipLines !== undefined || options.header !== undefined;
    const { index, matches } = findHeader(isFixed ? rows.slice(0, 1) : rows, wanted);
    const header = options.header ? undefined : rows[index];
    const sample = options.header ? rows : rows.slice(index + 1);
    const width = options.header?.length ?? header?.cells.length ?? 0;
    // Decimal commas part rows evenly too, but not the header along with them.
    const agreeing = width < 2 ? 0 : 1 + sample.filter((row) => row.cells.length === width).length;
    return { csv: { delimiter, newline, header, titles: rows.slice(0, index), sample }, matches, agreeing, width };
  });
  candidates.sort((a, b) => b.matches - a.matches || b.agreeing - a.agreeing || b.width - a.width);
  const best = candidates[0] as (typeof candidates)[number];
  return best.csv;
}

function findHeader(rows: readonly CsvRow[], wanted: ReadonlySet<string>): { index: number; matches: number } {
  const counts = rows.map(({ cells }) => new Set(cells.map(looseName).filter((name) => wanted.has(name))).size);
  const matches = Math.max(0, ...counts);
  if (matches > 0) return { index: counts.indexOf(matches), matches };
  const width = usualWidth(rows);
  // The first name is often missing, above the row numbers of a data frame.
  const filled = ({ cells }: CsvRow): number => cells.filter((cell, at) => at === 0 || cell.trim() !== '').length;
  const index = rows.findIndex((row) => filled(row) > (2 * width) / 3);
  // Above data, a header has words. A lone first cell over rows of numbers with decimal commas is the header.
  const isWordy = rows[index]?.cells.some((cell) => /\p{L}/u.test(cell));
  return { index: isWordy ? index : 0, matches };
}

/** The commonest number of cells, without the columns at the end that no row fills. */
function usualWidth(rows: readonly CsvRow[]): number {
  const tally = new Map<number, number>();
  for (const { cells } of rows) tally.set(cells.length, (tally.get(cells.length) ?? 0) + 1);
  const [commonest = 0] = [...tally].sort((a, b) => b[1] - a[1] || b[0] - a[0])[0] ?? [];
  return Math.min(commonest, Math.max(0, ...rows.map(filledWidth)));
}

export function filledWidth({ cells }: CsvRow): number {
  return cells.findLastIndex((cell) => cell.trim() !== '') + 1;
}

import { type Field, isNumeric, type Plain, stringifyJson } from '@millrace/model';
import { guard } from '../cells/formulas.js';
import { cellText, csvLine, distinctNames, jsonObjectWriter } from './text.js';

export const outputFormats = ['csv', 'tsv', 'json', 'jsonl', 'parquet', 'arrow'] as const;
export type OutputFormat = (typeof outputFormats)[number];

/** Rows as users receive them, a page at a time. */
export type Pages = AsyncIterable<readonly (readonly Plain[])[]>;

export interface EncodeOptions {
  readonly format: OutputFormat;
  /** CSV for programs: no byte-order mark, no guard before formulas, and line feeds alone. */
  readonly raw?: boolean | undefined;
}

const aliases = new Map<string, OutputFormat>([
  ['ndjson', 'jsonl'],
  ['feather', 'arrow'],
]);

export function formatOfPath(path: string): OutputFormat | undefined {
  const extension = /\.(\w+)(?:\.gz)?$/.exec(path.toLowerCase())?.[1] ?? '';
  return outputFormats.find((format) => format === extension) ?? aliases.get(extension);
}

/** The bytes of a file, made as they are taken. */
export async function* encodeRows(
  columns: readonly Field[],
  pages: Pages,
  { format, raw = false }: EncodeOptions,
): AsyncGenerator<string | Uint8Array> {
  const names = distinctNames(columns.map(({ name }) => name));
  const fields = columns.map(({ type }, index) => ({ name: names[index] as string, type }));
  if (format === 'parquet') yield* (await import('./parquet.js')).encodeParquet(fields, pages);
  else if (format === 'arrow') yield* (await import('./arrow.js')).encodeArrow(fields, pages);
  else if (format === 'csv' || format === 'tsv') yield* encodeCsv(fields, pages, format === 'csv' ? ',' : '\t', raw);
  else yield* encodeJson(names, pages, format === 'json');
}

async function* encodeCsv(
  fields: readonly Field[],
  pages: Pages,
  delimiter: string,
  raw: boolean,
): AsyncGenerator<string> {
  const safe = raw ? (text: string): string => text : guard;
  const writers = fields.map(({ type }) => (value: Exclude<Plain, null>): string => {
    const text = type.kind === 'VARIANT' ? stringifyJson(value) : cellText(value);
    return isNumeric(type) && text !== '-Infinity' ? text : safe(text);
  });
  const line = (cells: readonly (string | null)[]): string => csvLine(cells, delimiter) + (raw ? '\n' : '\r\n');
  // Without the mark, Excel reads UTF-8 in the machine's code page.
  yield (raw ? '' : '\ufeff') + line(fields.map(({ name }) => safe(name)));
  const cellsOf = (row: readonly Plain[]): (string | null)[] =>
    writers.map((write, index) => (row[index] === null ? null : write(row[index] as Exclude<Plain, null>)));
  for await (const page of pages) yield page.map((row) => line(cellsOf(row))).join('');
}

async function* encodeJson(names: readonly string[], pages: Pages, isArray: boolean): AsyncGenerator<string> {
  const write = jsonObjectWriter(names);
  let count = 0;
  const entry = (row: readonly Plain[]): string =>
    isArray ? `${count++ ? ',' : ''}\n${write(row)}` : `${write(row)}\n`;
  if (isArray) yield '[';
  for await (const page of pages) yield page.map(entry).join('');
  if (isArray) yield '\n]\n';
}

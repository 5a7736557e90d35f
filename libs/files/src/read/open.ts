import { MillraceError } from '@millrace/model';
import type { Source } from '../source.js';
import { chooseEncoding, decode } from '../text/encoding.js';
import { openDelimited } from './delimited.js';
import { openJson } from './json.js';
import { badRecord, type FileRecord, type Notify, type ReadOptions, type RecordFile } from './records.js';

/** What the format of a text file is judged by. */
const headCharactersMin = 128 * 1024;

const foreignFormats = [
  ['504b0304', 'a ZIP archive or an Excel workbook; unpack it, or save the sheet as CSV'],
  ['d0cf11e0', 'an Excel workbook; save the sheet as CSV'],
  ['4152524f5731', 'an Arrow file; import reads CSV, TSV, JSON, JSON Lines and Parquet'],
  ['28b52ffd', 'compressed with zstd; unpack it, or use gzip'],
  ['fd377a58', 'compressed with xz; unpack it, or use gzip'],
] as const;

/** Tells the format by the content. `columns`, the names that the file should have, help to find its header. */
export async function openRecords(
  source: Source,
  options: ReadOptions,
  columns: readonly string[],
  notify: Notify,
): Promise<RecordFile> {
  const magic = (await source.head()).toString('hex', 0, 8);
  if (options.format ? options.format === 'parquet' : magic.startsWith('50415231') || /\.parquet$/i.test(source.name)) {
    return (await import('./parquet.js')).openParquet(source);
  }
  const foreign = foreignFormats.find(([start]) => magic.startsWith(start));
  if (foreign) throw new MillraceError('UNKNOWN_FORMAT', `${source.name} is ${foreign[1]}`);
  const encoding = await chooseEncoding(source, options.encoding);
  const pieces = (): AsyncIterable<string> => decode(source, encoding);
  const head = await headOf(pieces());
  if (head.trim() === '') throw new MillraceError('UNKNOWN_FORMAT', `${source.name} is empty`);
  const file = isJson(source.name, head, options)
    ? openJson(pieces, head, options.format === 'jsonl')
    : openDelimited({ name: source.name, pieces, head }, options, columns, notify);
  const pages = options.encoding === undefined ? file.pages : () => refuseUndecoded(file.pages(), encoding);
  return { ...file, pages, fraction: () => source.fraction };
}

async function headOf(pieces: AsyncIterable<string>): Promise<string> {
  let head = '';
  for await (const piece of pieces) {
    head += piece;
    if (head.length < headCharactersMin) continue;
    head = head.slice(0, headCharactersMin);
    return head.slice(0, Math.max(head.lastIndexOf('\n'), head.lastIndexOf('\r')) + 1 || undefined);
  }
  return head;
}

function isJson(name: string, head: string, { format }: ReadOptions): boolean {
  if (format) return format.includes('json');
  return /\.(json|jsonl|ndjson)(\.gz)?$/i.test(name) || /^\s*(\[\s*)?\{\s*["}]/.test(head);
}

async function* refuseUndecoded(
  pages: AsyncIterable<readonly FileRecord[]>,
  encoding: string,
): AsyncGenerator<FileRecord[]> {
  const error = new MillraceError('MALFORMED_BODY', `the row has bytes that are not ${encoding}; check --encoding`);
  for await (const page of pages) {
    yield page.map((record) =>
      record.text?.includes('\ufffd') ? badRecord(record.place, record.text, error) : record,
    );
  }
}

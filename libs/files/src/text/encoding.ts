import { isUtf8 } from 'node:buffer';
import { MillraceError, quoted } from '@millrace/model';
import iconv from 'iconv-lite';
import type { Source } from '../source.js';

/** UTF-32's little-endian mark starts with UTF-16's, so it comes first. */
const byteOrderMarks = [
  ['efbbbf', 'utf-8'],
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
] as const;

const westernPages = ['windows-1252', 'windows-1250', 'macintosh', 'cp850'];
const otherPages = ['gbk', 'shift_jis', 'big5', 'euc-kr', 'windows-1251'];
const lineFeed = 0x0a;
/** Bounds what is kept of a file without line breaks while it is checked. */
const uncheckedBytesMax = 1024 * 1024;

/** What the file marks, else `given`, else UTF-8. Code pages look alike, so none is guessed: the error shows each. */
export async function chooseEncoding(source: Source, given: string | undefined): Promise<string> {
  if (given !== undefined && !iconv.encodingExists(given)) {
    const examples = 'utf-8, utf-16le, windows-1252 or gbk';
    throw new MillraceError('INVALID_OPTION', `--encoding ${quoted(given)} is unknown; give one such as ${examples}`);
  }
  const head = await source.head();
  const start = head.toString('hex', 0, 4);
  const marked = byteOrderMarks.find(([mark]) => start.startsWith(mark))?.[1];
  if (marked !== undefined && marked !== 'utf-8') return marked;
  const encoding = given === undefined ? unmarkedUtf16(head) : (marked ?? given);
  if (encoding === undefined) await demandUtf8(source);
  return encoding ?? 'utf-8';
}

/** Delimiters, digits and line breaks each have a zero byte in UTF-16, always on the same side. */
function unmarkedUtf16(head: Buffer): string | undefined {
  let [even, odd] = [0, 0];
  for (let index = 0; index + 1 < head.length; index += 2) {
    if (head[index] === 0) even++;
    if (head[index + 1] === 0) odd++;
  }
  if (Math.max(even, odd) < Math.max(2, head.length / 20)) return undefined;
  return odd > 4 * even ? 'utf-16le' : even > 4 * odd ? 'utf-16be' : undefined;
}

async function demandUtf8(source: Source): Promise<void> {
  let rest: Buffer = Buffer.alloc(0);
  let line = 1;
  const check = (bytes: Buffer): void => {
    if (!isUtf8(bytes)) throw notUtf8(source.name, bytes, line);
    for (let at = bytes.indexOf(lineFeed); at >= 0; at = bytes.indexOf(lineFeed, at + 1)) line++;
  };
  for await (const chunk of source.bytes()) {
    const bytes = Buffer.concat([rest, chunk]);
    const isLong = bytes.length > uncheckedBytesMax;
    const end = isLong ? bytes.findLastIndex((byte) => (byte & 0xc0) !== 0x80) : bytes.lastIndexOf(lineFeed) + 1;
    check(end > 0 || !isLong ? bytes.subarray(0, end) : bytes);
    rest = bytes.subarray(end);
  }
  check(rest);
}

function notUtf8(name: string, bytes: Buffer, firstLine: number): MillraceError {
  const lines = bytes.toString('latin1').split(/\r\n?|\n/);
  const index = lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1')));
  const words = (lines[index] as string).split(/[,;\t"']/).map((word) => Buffer.from(word, 'latin1'));
  const word = (words.find((each) => !isUtf8(each)) as Buffer).subarray(0, 200);
  // Western text has its accented letters one by one; other scripts come in runs.
  const hasRun = /[\x80-\xff]{2}/.test(word.toString('latin1'));
  const readings = (hasRun ? [...otherPages, ...westernPages] : [...westernPages, ...otherPages])
    .map((page) => ({ page, text: iconv.decode(word, page).slice(0, 40) }))
    .filter(({ text }) => !text.includes('\ufffd'))
    .slice(0, 5)
    .map(({ page, text }) => `--encoding ${page} reads ${quoted(text)}`);
  const isMixed = /[\u00a0-\ufffc]/.test(bytes.toString()) && bytes.toString().split('\ufffd').length < 4;
  if (isMixed)
    readings.unshift('If only this line is at fault, mend it (--encoding utf-8 makes it a bad row of an import)');
  const cause = `${name}, line ${firstLine + index}: the text is not UTF-8, and the file does not name its code page`;
  return new MillraceError('UNKNOWN_FORMAT', `${cause}. ${readings.join('; ')}`);
}

/** The text in pieces, without a byte-order mark. Bytes that the encoding lacks become U+FFFD. */
export async function* decode(source: Source, encoding: string): AsyncGenerator<string> {
  const decoder = iconv.getDecoder(encoding);
  for await (const chunk of source.bytes()) yield decoder.write(chunk);
  yield decoder.end() ?? '';
}

/** A whole text file, with every kind of line break as a line feed. */
export async function readText(source: Source, given: string | undefined, charactersMax: number): Promise<string> {
  let text = '';
  for await (const piece of decode(source, await chooseEncoding(source, given))) {
    text += piece;
    if (text.length <= charactersMax) continue;
    throw new MillraceError('LIMIT_EXCEEDED', `${source.name} has more than ${charactersMax} characters`);
  }
  if (given !== undefined && text.includes('\ufffd')) {
    throw new MillraceError('UNKNOWN_FORMAT', `${source.name} has bytes that are not ${given}; try another --encoding`);
  }
  // Old Windows tools end a file with Ctrl-Z.
  return (text.endsWith('\x1a') ? text.slice(0, -1) : text).replace(/\r\n?/g, '\n');
}

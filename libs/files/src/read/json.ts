import { describeInput, isObject, MillraceError, type PlainObject, parseJson } from '@millrace/model';
import { JsonFrames } from './json-frames.js';
import { lineBlocks, type Newline, newlineOf } from './lines.js';
import { badRecord, type FileRecord, type RecordFile } from './records.js';

/** Enough to see past a few broken lines at the top. */
const probedLinesMax = 10;

/** An array of objects, one object a line, or indented objects one after another. */
export function openJson(
  pieces: () => AsyncIterable<string>,
  head: string,
  isLines: boolean,
): Omit<RecordFile, 'fraction'> {
  const newline = newlineOf(head);
  const top = head.split(newline).filter((line) => !isSkipped(line.trim()));
  const isWhole = (line: string): boolean => line.startsWith('{') && !recordOf(1, withoutComma(line.trim())).error;
  const hasLines = isLines || (!top[0]?.trimStart().startsWith('[') && top.slice(0, probedLinesMax).some(isWhole));
  return { kind: 'json', pages: () => (hasLines ? linePages : framePages)(pieces(), newline) };
}

function isSkipped(line: string): boolean {
  return line === '' || line.startsWith('//') || line.startsWith('```');
}

function withoutComma(line: string): string {
  return line.endsWith(',') ? line.slice(0, -1) : line;
}

async function* linePages(pieces: AsyncIterable<string>, newline: Newline): AsyncGenerator<FileRecord[]> {
  let line = 0;
  for await (const block of lineBlocks(pieces, newline)) {
    const page: FileRecord[] = [];
    for (const raw of block.slice(0, -1).split(newline)) {
      const text = raw.trim();
      line++;
      if (!isSkipped(text)) page.push(recordOf(line, withoutComma(text)));
    }
    yield page;
  }
}

async function* framePages(pieces: AsyncIterable<string>, newline: Newline): AsyncGenerator<FileRecord[]> {
  const frames = new JsonFrames(newline);
  for await (const piece of pieces) yield frames.take(piece).map(({ line, text }) => recordOf(line, text));
  const { line, text, isCut } = frames.end();
  const cut = new MillraceError('MALFORMED_BODY', 'what opens here is not closed before the file ends');
  if (isCut) yield [badRecord(line, text, cut)];
  else if (text !== '') yield [recordOf(line, text)];
}

function recordOf(place: number, text: string): FileRecord {
  try {
    const value = parseJson(text);
    if (!isObject(value))
      throw new MillraceError('BAD_REQUEST', `a row must be an object, not ${describeInput(value)}`);
    return { place, text, names: Object.keys(value), values: Object.values(value as PlainObject) };
  } catch (error) {
    return badRecord(place, text, MillraceError.from(error));
  }
}

import { MillraceError } from '@millrace/model';
import { recordCharactersMax } from './records.js';

export type Newline = '\n' | '\r';

/** A line feed, with or without a carriage return, unless the file mostly has carriage returns alone. */
export function newlineOf(head: string): Newline {
  const unquoted = head.replace(/"[^"]*"/g, '');
  return (unquoted.match(/\r(?![\r\n])/g)?.length ?? 0) > countOf(unquoted, '\n') ? '\r' : '\n';
}

export function countOf(text: string, character: string): number {
  let count = 0;
  for (let at = text.indexOf(character); at >= 0; at = text.indexOf(character, at + 1)) count++;
  return count;
}

/** Regroups text into blocks of whole lines, each ended by `newline`. */
export async function* lineBlocks(pieces: AsyncIterable<string>, newline: Newline): AsyncGenerator<string> {
  let rest = '';
  let line = 1;
  for await (const piece of pieces) {
    const end = piece.lastIndexOf(newline) + 1;
    if (end > 0) yield rest + piece.slice(0, end);
    rest = end > 0 ? piece.slice(end) : rest + piece;
    line += countOf(piece, newline);
    if (rest.length > recordCharactersMax) throw tooLong(line);
  }
  // Old Windows tools end a file with Ctrl-Z.
  if (rest !== '' && rest !== '\x1a') yield rest + newline;
}

export function tooLong(line: number): MillraceError {
  return new MillraceError('ROW_TOO_LARGE', `the row on line ${line} runs past ${recordCharactersMax} characters`);
}

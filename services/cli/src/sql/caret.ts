import { MillraceError } from '@millrace/model';
import type { SourceLocation } from '@millrace/sql';
import { printable } from '../output/escape.js';
import { widthOf } from '../output/table.js';

/** How much of a long line is shown on each side of the fault. */
const contextCharactersMax = 60;

export interface PlacedError {
  readonly error: MillraceError;
  /** The line of the script, and a caret under it. */
  readonly excerpt: readonly string[];
}

/** Places the error of the statement at offset `start` in its script. One with no position points at the statement. */
export function placeError(error: MillraceError, script: string, start: number): PlacedError {
  const within = error.details.position;
  const linesBefore = script.slice(0, start).split('\n');
  const line = linesBefore.length + (within?.line ?? 1) - 1;
  const indent = (within?.line ?? 1) === 1 ? (linesBefore.at(-1) as string).length : 0;
  const position = { line, column: indent + (within?.column ?? 1) };
  const message = within ? error.message.replace(spell(within), spell(position)) : error.message;
  return {
    error: new MillraceError(error.code, message, { ...error.details, position }),
    excerpt: excerptAt(script.split('\n', line)[line - 1] ?? '', position),
  };
}

function spell({ line, column }: SourceLocation): string {
  return `(line ${line}, column ${column})`;
}

function excerptAt(text: string, { line, column }: SourceLocation): string[] {
  const show = (part: string): string => printable(part.replaceAll('\t', '  ').toWellFormed());
  const at = column - 1;
  const [from, to] = [Math.max(0, at - contextCharactersMax), at + contextCharactersMax];
  const before = `${from > 0 ? '…' : ''}${show(text.slice(from, at))}`;
  const after = `${show(text.slice(at, to).trimEnd())}${to < text.length ? '…' : ''}`;
  return [`  ${line} | ${before}${after}`, `  ${' '.repeat(String(line).length)} | ${' '.repeat(widthOf(before))}^`];
}

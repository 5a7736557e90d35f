import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { withoutSecrets } from '@millrace/model';

export const historyEntriesMax = 1000;
const entryCharactersMax = 16 * 1024;

/** Quotes come first, so that what looks like a comment or a line break inside them is left alone. */
const quoteOrGap = /('[^']*'|`[^`]*`|"[^"]*"|\/\*.*?\*\/)|(?:\s|--[^\n]*)+/gs;

/** A statement as one line that means the same; undefined when a quoted line break rules that out. */
function asOneLine(statement: string): string | undefined {
  const line = statement.replace(quoteOrGap, (_gap, kept?: string) => kept ?? ' ').trim();
  return line === '' || line.includes('\n') || line.length > entryCharactersMax ? undefined : line;
}

/** The shell's statements of earlier runs. A file that cannot be read or written only means that there are none. */
export class History {
  /** Newest first, as readline wants them. */
  readonly entries: string[] = [];
  readonly #path = process.env.MILLRACE_HISTORY || join(homedir(), '.millrace_history');

  constructor() {
    try {
      const lines = readFileSync(this.#path, 'utf8').split('\n').filter(Boolean);
      const kept = lines.slice(-historyEntriesMax);
      this.entries.push(...kept.toReversed());
      if (lines.length > 2 * historyEntriesMax) writeFileSync(this.#path, `${kept.join('\n')}\n`);
    } catch {}
  }

  add(statement: string): void {
    const line = asOneLine(statement);
    if (line === undefined || line === this.entries[0]) return;
    this.entries.unshift(line);
    this.entries.splice(historyEntriesMax);
    if (withoutSecrets(line) !== line) return;
    try {
      mkdirSync(dirname(this.#path), { recursive: true });
      appendFileSync(this.#path, `${line}\n`, { mode: 0o600 });
    } catch {}
  }
}

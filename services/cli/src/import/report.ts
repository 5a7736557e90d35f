import { closeSync, openSync, writeFileSync } from 'node:fs';
import { type BadRow, fileError, jsonObjectWriter, type RecordFile } from '@millrace/files';
import { Progress } from '../output/progress.js';
import { tell } from '../output/streams.js';

const shownRowsMax = 100;

interface ReportOptions {
  readonly rejects: string | undefined;
  readonly encoding: string | undefined;
}

/** Tells the user, on standard error, how an import is going. */
export class Report {
  readonly progress = new Progress();
  badCount = 0;
  readonly #told = new Set<string>();
  #rejects: number | undefined;

  constructor(private readonly options: ReportOptions) {}

  say(line: string): void {
    this.progress.clear();
    tell(line);
  }

  /** Each notice is told once. */
  notify(notice: string): void {
    if (!this.#told.has(notice)) this.say(`notice: ${notice}`);
    this.#told.add(notice);
  }

  /** Starts the file of bad rows, so that a path that cannot be written is found before any row is. */
  start({ header }: RecordFile): void {
    this.#withRejects((path) => {
      this.#rejects = openSync(path, 'w');
      // The file is UTF-8. Its mark outweighs the `--encoding` that its user is likely to pass again.
      if (this.options.encoding !== undefined) writeFileSync(this.#rejects, '\ufeff');
      if (header !== undefined) writeFileSync(this.#rejects, `${header}\n`);
    });
  }

  bad({ kind }: RecordFile, rows: readonly BadRow[]): void {
    for (const { record, error } of rows) {
      const hint = error.code === 'READ_ONLY_COLUMN' ? '; leave it out with --ignore' : '';
      const place = `${kind === 'parquet' ? 'row' : 'line'} ${record.place}`;
      if (++this.badCount <= shownRowsMax) this.say(`${place}: ${error.code}: ${error.message}${hint}`);
    }
    if (this.badCount > shownRowsMax)
      this.notify(`only the first ${shownRowsMax} bad rows are shown; --rejects saves all`);
    this.#withRejects(() => {
      const lines = rows.map(({ record: { text, names, values } }) => text ?? jsonObjectWriter(names)(values));
      writeFileSync(this.#rejects as number, lines.map((line) => `${line}\n`).join(''));
    });
  }

  end(): void {
    this.progress.clear();
    if (this.#rejects !== undefined) closeSync(this.#rejects);
  }

  #withRejects(write: (path: string) => void): void {
    const { rejects } = this.options;
    if (rejects === undefined) return;
    try {
      write(rejects);
    } catch (error) {
      throw fileError('write', rejects, error);
    }
  }
}

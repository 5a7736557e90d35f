import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MillraceError, nullable, valuePresenter, valueReader } from '@millrace/model';
import { planImport, Source } from '../index.js';
import { scratchDirectory } from '../scratch.js';

const directory = scratchDirectory();
let count = 0;

export function fileOf(content: string | Uint8Array, name = 'data.csv'): string {
  const path = join(directory, `${++count} [copy]*${name}`);
  writeFileSync(path, content);
  return path;
}

/** What a table of `columns` would hold after an import; without them, a table that is made from the file. */
export async function imported(content, columns, { name = undefined, ...options } = {}) {
  const notices = new Set<string>();
  const listener = { notify: (notice) => notices.add(notice), onSurvey: () => undefined };
  const plan = await planImport(await Source.open(fileOf(content, name)), columns, options, listener);
  const fields = columns ?? plan.fields;
  const stored = (row, { name, type }) =>
    valuePresenter(type)(valueReader(nullable(type))(Object.hasOwn(row, name) ? row[name] : null));
  const [rows, bad] = [[], []];
  for await (const batch of plan.batches()) {
    bad.push(...batch.bad.map(({ record, error }) => [record.place, error.message]));
    for (const [index, row] of batch.rows.entries()) {
      try {
        rows.push(fields.map((field) => stored(row, field)));
      } catch (error) {
        if (!(error instanceof MillraceError)) throw error;
        bad.push([batch.records[index].place, error.message]);
      }
    }
  }
  return { rows, bad: bad.sort((left, right) => left[0] - right[0]), notices: [...notices], fields };
}

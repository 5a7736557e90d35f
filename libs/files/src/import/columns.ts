import { type Field, MillraceError, nearestName, quoted } from '@millrace/model';
import { looseName, type Notify } from '../read/records.js';

/** Finds the column of a table that a name in a file means: the one so named, else the only one that is like it. */
export function columnFinder(columns: readonly Field[]): (name: string) => Field | undefined {
  const exact = new Map(columns.map((column) => [column.name, column]));
  const loose = new Map<string, Field | undefined>();
  for (const column of columns) {
    const key = looseName(column.name);
    loose.set(key, loose.has(key) ? undefined : column);
  }
  return (name) => exact.get(name) ?? loose.get(looseName(name));
}

const listedNamesMax = 12;

function listed(names: readonly string[]): string {
  return names.slice(0, listedNamesMax).map(quoted).join(', ') + (names.length > listedNamesMax ? ', …' : '');
}

/** A column that the table lacks is left out with a notice, unless it looks like a slip for one that the file lacks. */
export function checkStrangers(
  file: string,
  names: readonly string[],
  columns: readonly Field[],
  notify: Notify,
): void {
  const find = columnFinder(columns);
  const strangers = names.filter((name) => !find(name));
  if (strangers.length === 0) return;
  const found = new Set(names.map(find));
  const absent = columns.filter((column) => !found.has(column)).map(({ name }) => name);
  if (strangers.length === names.length) {
    const cause = `${file} has the columns ${listed(names)}, and the table has none of them, only ${listed(absent)}`;
    throw new MillraceError(
      'COLUMN_NOT_FOUND',
      `${cause}; --header names the columns of a CSV file that has no header`,
    );
  }
  for (const name of strangers) {
    const meant = nearestName(name, absent);
    if (meant === undefined) continue;
    const cause = `${file} has a column ${quoted(name)}, which the table lacks; did you mean ${quoted(meant)}?`;
    throw new MillraceError('COLUMN_NOT_FOUND', `${cause} If not, leave it out with --ignore`, { column: name });
  }
  notify(`left out, as the table has no such column: ${listed(strangers)}`);
}

/** Two cells of a row cannot go to one column. */
export function checkDistinct(
  file: string,
  names: readonly string[],
  targetOf: (name: string) => string | undefined,
): void {
  const taken = new Set<string | undefined>();
  for (const target of names.map(targetOf)) {
    if (target !== undefined && taken.has(target)) {
      throw new MillraceError('UNKNOWN_FORMAT', `${file} has the column ${quoted(target)} twice`, { column: target });
    }
    taken.add(target);
  }
}

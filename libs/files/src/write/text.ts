import { type Plain, stringifyJson, toBuffer } from '@millrace/model';

/** A value as it stands in a cell: text as it is, bytes as base64, and what is nested as JSON. */
export function cellText(value: Exclude<Plain, null>): string {
  if (typeof value !== 'object') return Object.is(value, -0) ? '-0' : String(value);
  return value instanceof Uint8Array ? toBuffer(value).toString('base64') : stringifyJson(value);
}

/** About how many characters a value takes, for bounding batches. */
export function sizeOf(value: Plain): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return value.length;
  return typeof value === 'object' ? stringifyJson(value).length : 8;
}

/** Semicolons and tabs part cells in some spreadsheets, whatever the file's delimiter. */
const needsQuotes = /^$|^\s|\s$|^'|[",;\t\r\n]/;

/** NULL is an empty cell, and empty text a quoted one. */
export function csvLine(cells: readonly (string | null)[], delimiter = ','): string {
  const quote = (cell: string): string => (needsQuotes.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  return cells.map((cell) => (cell === null ? '' : quote(cell))).join(delimiter);
}

/** A query may give two columns one name; later ones get a number. */
export function distinctNames(names: readonly string[]): string[] {
  const taken = new Set(names);
  const seen = new Set<string>();
  return names.map((name) => {
    let free = name;
    if (seen.has(name)) for (let count = 2; taken.has(free); count++) free = `${name}_${count}`;
    seen.add(name);
    taken.add(free);
    return free;
  });
}

/** Writes rows as JSON objects whose members keep the order of the columns. */
export function jsonObjectWriter(names: readonly string[]): (row: readonly Plain[]) => string {
  const labels = distinctNames(names).map((name) => `${JSON.stringify(name)}:`);
  return (row) => `{${row.map((value, index) => labels[index] + stringifyJson(value)).join(',')}}`;
}

import type { ColumnInfo, Plain } from '@millrace/client';
import { cellText, csvLine, jsonObjectWriter } from '@millrace/files';
import { printable } from './escape.js';
import { TableDrawer } from './table.js';

export const resultFormats = ['table', 'json', 'csv'] as const;
export type ResultFormat = (typeof resultFormats)[number];

/** Turns one result into text, a page at a time. */
export interface Formatter {
  rows(rows: readonly (readonly Plain[])[]): string;
  end(): string;
}

export function formatterOf(format: ResultFormat, columns: readonly ColumnInfo[]): Formatter {
  if (format === 'table') return new TableDrawer(columns);
  const names = columns.map(({ name }) => name);
  return format === 'json' ? jsonFormatter(names) : csvFormatter(names);
}

export function formatAll(format: ResultFormat, columns: readonly ColumnInfo[], rows: readonly Plain[][]): string {
  const formatter = formatterOf(format, columns);
  return (rows.length > 0 ? formatter.rows(rows) : '') + formatter.end();
}

function jsonFormatter(names: readonly string[]): Formatter {
  const write = jsonObjectWriter(names);
  return { rows: (rows) => rows.map((row) => `${printable(write(row))}\n`).join(''), end: () => '' };
}

function csvFormatter(names: readonly string[]): Formatter {
  let header = `${csvLine(names)}\n`;
  const rows: Formatter['rows'] = (page) => {
    const lines = page.map((row) => `${csvLine(row.map((value) => (value === null ? null : cellText(value))))}\n`);
    const text = header + lines.join('');
    header = '';
    return text;
  };
  return { rows, end: () => header };
}

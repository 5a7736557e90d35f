import type { ColumnInfo, Plain } from '@millrace/client';
import { cellText } from '@millrace/files';
import stringWidth from 'string-width';
import { printable } from './escape.js';

/** A longer cell is printed whole, but does not widen its column for every other row. */
const columnWidthMax = 120;
const numericType = /^(TINYINT|SMALLINT|INT|BIGINT|FLOAT|DOUBLE|DECIMAL)\b/;

export function widthOf(text: string): number {
  return /^[ -~]*$/.test(text) ? text.length : stringWidth(text);
}

/** Draws a table as its rows come. When later rows need wider columns, the heading is drawn again. */
export class TableDrawer {
  readonly #names: string[];
  readonly #isNumeric: boolean[];
  #widths: number[];
  #hasHeading = false;

  constructor(columns: readonly ColumnInfo[]) {
    this.#names = columns.map(({ name }) => printable(name));
    this.#isNumeric = columns.map(({ type }) => numericType.test(type));
    this.#widths = this.#names.map(widthOf);
  }

  rows(rows: readonly (readonly Plain[])[]): string {
    const cells = rows.map((row) => row.map((value) => (value === null ? 'NULL' : printable(cellText(value)))));
    const widths = this.#widths.map((width, index) =>
      cells.reduce((widest, row) => Math.max(widest, Math.min(widthOf(row[index] ?? ''), columnWidthMax)), width),
    );
    const needsHeading = !this.#hasHeading || widths.some((width, index) => width !== this.#widths[index]);
    this.#widths = widths;
    this.#hasHeading = true;
    const heading = needsHeading ? this.#rule() + this.#line(this.#names) + this.#rule() : '';
    return heading + cells.map((row) => this.#line(row)).join('');
  }

  end(): string {
    return this.#hasHeading ? this.#rule() : this.rows([]);
  }

  #rule(): string {
    return `+${this.#widths.map((width) => '-'.repeat(width + 2)).join('+')}+\n`;
  }

  #line(cells: readonly string[]): string {
    const padded = cells.map((cell, index) => {
      const padding = ' '.repeat(Math.max(0, (this.#widths[index] as number) - widthOf(cell)));
      return this.#isNumeric[index] ? padding + cell : cell + padding;
    });
    return `| ${padded.join(' | ')} |\n`;
  }
}

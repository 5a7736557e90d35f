import type { SqlResult } from '@millrace/client';
import { type Plain, stringifyJson, toBuffer } from '@millrace/model';
import type { Cell, ResultPage } from './browser/protocol.js';

const cellCharsMax = 16_384;
/** Of a result that ends. The browser bounds what it keeps of one that does not. */
const rowsMax = 1000;
const charsMax = 8_000_000;
/** A forgotten tab does not keep a query's job alive for good. */
const streamMsMax = 3_600_000;

/** Values travel as text, since a browser's numbers would round BIGINT and DECIMAL. */
export function cellOf(value: Plain | undefined): Cell {
  if (value === null || value === undefined) return null;
  const text = textOf(value);
  return text.length > cellCharsMax ? `${text.slice(0, cellCharsMax).toWellFormed()}…` : text;
}

function textOf(value: Plain): string {
  if (value instanceof Uint8Array) return toBuffer(value).toString('base64');
  return typeof value === 'object' ? stringifyJson(value) : String(value);
}

/** Leaves `pages`, which ends their query, as soon as a bound is passed. */
export async function* boundedPages(pages: AsyncIterable<SqlResult>): AsyncGenerator<ResultPage> {
  const deadline = performance.now() + streamMsMax;
  let [count, chars] = [0, 0];
  for await (const page of pages) {
    const rows: Cell[][] = [];
    let cut = page.streaming && performance.now() > deadline ? 'Stopped after an hour.' : undefined;
    for (const row of page.rows) {
      if (!page.streaming && (count === rowsMax || chars > charsMax)) {
        cut = `Only the first ${count.toLocaleString('en')} rows are shown; millrace export writes them all.`;
        break;
      }
      const cells = row.map(cellOf);
      for (const cell of cells) chars += cell?.length ?? 0;
      count++;
      rows.push(cells);
    }
    yield { ...page, rows, notices: cut ? [...page.notices, cut] : page.notices };
    if (cut) return;
  }
}

// The steps of a query that is tried in the node, in the hope that it reads little.
import { MiB, MillraceError, type Row, weightOf } from '@millrace/model';
import { compareRows, compileExpression, type SortKey } from '@millrace/sql';
import { type Flow, inJavaScript } from '../flow.js';
import { paged } from '../pages.js';

/** What all the sources of a small query may give together. Sorting so many rows takes a few milliseconds. */
export const smallRowsMax = 4096;
const smallBytesMax = 2 * MiB;

/** Ends the try. Nothing of the query's result has been given out. */
export class NotSmall extends MillraceError {
  constructor() {
    super('INTERNAL', 'the query cannot run in the node');
  }
}

/** What is left of those bounds. */
export class SmallBudget {
  #rows = smallRowsMax;
  #bytes = smallBytesMax;

  /** Passes a source's rows on until the budget is spent. */
  counted(source: Flow): Flow {
    const spend = (page: readonly Row[]): void => {
      this.#rows -= page.length;
      if (this.#rows >= 0) this.#bytes -= weightOf(page);
      if (this.#rows < 0 || this.#bytes < 0) throw new NotSmall();
    };
    return inJavaScript(source, { types: source.types }, async function* (pages) {
      for await (const page of pages) {
        spend(page);
        yield page;
      }
    });
  }
}

export function smallSortFlow(input: Flow, keys: readonly SortKey[]): Flow {
  const order = keys.map(({ descending, nullsFirst }, index) => ({ column: index + 1, descending, nullsFirst }));
  return inJavaScript(input, { types: input.types }, async function* (pages, { evaluation }) {
    const evaluators = keys.map(({ expr }) => compileExpression(expr, evaluation));
    const keyed: Row[] = [];
    for await (const page of pages) for (const row of page) keyed.push([row, ...evaluators.map((key) => key(row))]);
    yield* paged(keyed.sort((left, right) => compareRows(order, left, right)).map(([row]) => row as Row));
  });
}

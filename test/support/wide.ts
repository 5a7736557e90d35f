import { range } from './load.js';

/** A table of `width` columns: `id`, then `n`, then `c2` and so on. `id` is its key if `isKeyed`. */
export function wideTable(
  name: string,
  { width = 2000, isKeyed = false, options = "'bucket.num' = '2'" } = {},
): string {
  const rest = range(width - 2).map((column) => `c${column + 2} INT`);
  return `CREATE TABLE ${name} (id INT${isKeyed ? ' PRIMARY KEY' : ''}, n INT, ${rest.join(', ')}) WITH (${options})`;
}

export const summing = "'table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum'";

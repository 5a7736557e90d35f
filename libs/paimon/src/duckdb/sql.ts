/** For paths and shredded field names, which hold no NUL. */
export function quoteText(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** Names the expressions c0, c1 and so on. */
export function numbered(exprs: readonly string[], prefix = 'c'): string[] {
  return exprs.map((expr, index) => `${expr} AS ${prefix}${index}`);
}

/** A struct whose fields are f0, f1 and so on. It is NULL where `source` is. */
export function structOf(source: string, fields: readonly string[]): string {
  return `CASE WHEN ${source} IS NOT NULL THEN {${fields.map((field, index) => `f${index}: ${field}`).join(', ')}} END`;
}

/** Nests evenly, since DuckDB bounds the depth of a query. */
export function unionAll(queries: readonly string[]): string {
  if (queries.length === 1) return queries[0] as string;
  const half = queries.length >> 1;
  return `(${unionAll(queries.slice(0, half))}) UNION ALL (${unionAll(queries.slice(half))})`;
}

/** Reads files that have the same columns, under these aliases, with `file_index` and `file_row_number` beside them. */
export function parquetSource(paths: readonly string[], aliases: readonly string[]): string {
  const patterns = paths.map((path) => quoteText(path.replace(/[*?[]/g, '[$&]')));
  return `read_parquet([${patterns}], hive_partitioning = false) AS f(${aliases})`;
}

/** Within `parquetSource`, the number of the file that a row comes from, given one for each file. */
export function perFile(numbers: readonly number[]): string {
  return new Set(numbers).size === 1 ? String(numbers[0]) : `[${numbers}][file_index::BIGINT + 1]`;
}

/** Joins conditions, nested evenly. */
export function joined(operator: 'AND' | 'OR', conditions: readonly string[]): string {
  if (conditions.length <= 1) return conditions[0] ?? (operator === 'AND' ? 'TRUE' : 'FALSE');
  const half = conditions.length >> 1;
  return `(${joined(operator, conditions.slice(0, half))} ${operator} ${joined(operator, conditions.slice(half))})`;
}

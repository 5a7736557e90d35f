import type { DataType } from '@millrace/model';

/** Whether DuckDB can only carry values of the type, and not compare them. */
export function isOpaque({ kind }: DataType): boolean {
  return kind === 'ARRAY' || kind === 'MAP' || kind === 'ROW';
}

export function columnNames(count: number, qualifier = ''): string[] {
  return Array.from({ length: count }, (_, index) => `${qualifier}c${index}`);
}

/** Names the expressions c0, c1 and so on. SQL has no rows without columns, so an empty list gets one. */
export function selectList(exprs: readonly string[]): string {
  return exprs.length === 0 ? 'TRUE AS c0' : exprs.map((expr, index) => `${expr} AS c${index}`).join(', ');
}

import { limits } from '@millrace/model';

/** Bounds on SQL text and on what it may grow into. They let every pass recurse without risk to the stack. */
export const sqlLimits = {
  scriptCharsMax: 16 * 1024 * 1024,
  /** Room for 50,000 VALUES rows of 25 columns. */
  scriptTokensMax: 3_000_000,
  /** Levels of parentheses, subqueries, joins and chained operators. AND, OR, IN and UNION ALL are flat lists. */
  depthMax: 200,
  /** Levels of a plan and its expressions, once views, WITH and computed columns are expanded. */
  planDepthMax: 500,
  /** Tables, subqueries and views that one statement reads, counted at each use. */
  relationsMax: 2000,
  /** Expression nodes of a plan, with a shared one counted at each use. */
  planNodesMax: 2_000_000,
  /** Columns of any step of a query. */
  columnsMax: 4 * limits.columnsMax,
  /** The levels of a column's type, with room for `$binlog` and ARRAY_AGG to wrap it. */
  typeDepthMax: limits.depthMax + 4,
  typePartsMax: 100_000,
  groupingSetsMax: 4096,
  groupKeysMax: 1000,
  /** Hopping or cumulating windows in which one row lies. */
  overlapMax: 10_000,
  /** What one function call may make: characters of text, or bytes. */
  valueLengthMax: limits.rowBytesMax,
  /** Elements of an array that one function call may make. */
  elementsMax: 4_000_000,
  /** Arguments of one call, apart from IN, AND, OR, COALESCE and the constructors. */
  argumentsMax: 10_000,
  patternCharsMax: 4096,
  /** Instructions of a compiled regular expression; matching takes time in proportion to this and to the text. */
  patternInstructionsMax: 10_000,
} as const;

import type { DataType, Field, Row, TableDescriptor, Value } from '@millrace/model';
import type { OptionList } from '@millrace/schema';

/*
 * Typed expressions and logical plans: what the binder makes and both back ends compile.
 *
 * All of it is plain data (objects, arrays, bigints and bytes), so it can be stored. Columns go by index. Every
 * conversion is an explicit `cast`, and no type carries `notNull`. The session time zone is UTC, so TIMESTAMP and
 * TIMESTAMP_LTZ hold the same values. There is no interval type: an interval is a BIGINT count of nanoseconds or
 * months, given to `ADD_NANOS` or `ADD_MONTHS`.
 */

export type Expr = ColumnExpr | LiteralExpr | CallExpr | CastExpr | CaseExpr | FieldExpr | UserCallExpr;

/** A column of the input row. Over a join, that is the left row followed by the right row. */
export interface ColumnExpr {
  readonly kind: 'column';
  readonly type: DataType;
  readonly index: number;
}

export interface LiteralExpr {
  readonly kind: 'literal';
  readonly type: DataType;
  readonly value: Value;
}

/**
 * An operator or a built-in function, under the first of its names in docs/sql-functions.md. The operators:
 *
 * | Name | Arguments |
 * |---|---|
 * | `AND`, `OR` | two or more BOOLEANs |
 * | `NOT`, `IS TRUE`, `IS FALSE`, `IS NULL`, `IS NOT NULL` | one |
 * | `=`, `<>`, `<`, `<=`, `>`, `>=`, `IS NOT DISTINCT FROM` | two of one type |
 * | `IN`; `BETWEEN` | the value, then the list; the value, low and high. All of one type |
 * | `LIKE`, `ILIKE`, `SIMILAR TO` | text, pattern, and perhaps the escape character |
 * | `+`, `-`, `*`, `/`, `%`; `NEGATE` | two; one. Of the result's type, but each DECIMAL keeps its own precision and scale. Integer `/` truncates |
 * | `ADD_NANOS`, `ADD_MONTHS` | a DATE, TIME or timestamp of the result's type, and a BIGINT |
 * | `TUMBLE_START` | a timestamp, then the size and the offset of the window as BIGINT nanoseconds |
 * | `HOP_ENDS`, `CUMULATE_ENDS` | a timestamp, then the step, the size and the offset likewise |
 * | `ARRAY`; `MAP`; `ROW` | the elements; keys and values in turn; the fields |
 * | `ITEM` | an ARRAY and an index from 1, or a MAP and a key |
 *
 * `||` becomes `CONCAT`. Units of time, as in `EXTRACT` and `DATE_TRUNC`, are a first argument of constant text.
 */
export interface CallExpr {
  readonly kind: 'call';
  readonly type: DataType;
  readonly name: string;
  readonly args: readonly Expr[];
}

export interface CastExpr {
  readonly kind: 'cast';
  readonly type: DataType;
  readonly operand: Expr;
  /**
   * `cast` throws for a value that does not convert, and cuts text and bytes to the type's length. `try` gives NULL
   * where `cast` throws. `assign` fills a table's column, and throws where `cast` would cut.
   */
  readonly mode: 'cast' | 'try' | 'assign';
}

/** The result of the first branch whose test is TRUE. Only that result is evaluated. */
export interface CaseExpr {
  readonly kind: 'case';
  readonly type: DataType;
  readonly branches: readonly { readonly test: Expr; readonly result: Expr }[];
  readonly otherwise: Expr;
}

/** A field of a ROW, by index; NULL when the ROW is. */
export interface FieldExpr {
  readonly kind: 'field';
  readonly type: DataType;
  readonly operand: Expr;
  readonly index: number;
}

/** A call of a user's JavaScript function. It is never taken to be deterministic. */
export interface UserCallExpr {
  readonly kind: 'user-call';
  readonly type: DataType;
  /** `name` and `module` are those that the catalog gave the binder. */
  readonly name: string;
  readonly module: string;
  readonly args: readonly Expr[];
}

export type Plan =
  | ScanPlan
  | ValuesPlan
  | FilterPlan
  | ProjectPlan
  | JoinPlan
  | LookupJoinPlan
  | UnnestPlan
  | AggregatePlan
  | WindowPlan
  | UnionPlan
  | SortPlan
  | LimitPlan;

interface Step {
  /** The output columns. Names are for display and may repeat. */
  readonly fields: readonly Field[];
}

export interface ScanPlan extends Step {
  readonly kind: 'scan';
  readonly table: TableDescriptor;
  /** What follows the first `$` of the name: `changelog`, `binlog`, `lake`, `rejected`, or another that the catalog knows. */
  readonly suffix?: string;
  /**
   * For each output field, its index in the source: `currentSchema(table).columns`, or the columns of the virtual
   * table (see `virtualFields`). Ascending; after pruning it may be empty, as for `COUNT(*)`.
   */
  readonly columns: readonly number[];
  /** From OPTIONS hints. */
  readonly options: OptionList;
  /** The table's WATERMARK clause, over all columns of the source. */
  readonly watermark?: { readonly time: Expr; readonly value: Expr } | undefined;
  /** A job takes the rows that the table has when it starts, and none of their changes. */
  readonly isSnapshot?: boolean;
}

/** Rows of expressions that read no column. A SELECT without FROM reads one row of no fields. */
export interface ValuesPlan extends Step {
  readonly kind: 'values';
  readonly rows: readonly (readonly Expr[])[];
}

/** Keeps the rows for which `condition` is TRUE. */
export interface FilterPlan extends Step {
  readonly kind: 'filter';
  readonly input: Plan;
  readonly condition: Expr;
}

export interface ProjectPlan extends Step {
  readonly kind: 'project';
  readonly input: Plan;
  readonly exprs: readonly Expr[];
}

/** Outputs the left fields, then the right. `splitJoinCondition` finds the equi-keys. */
export interface JoinPlan extends Step {
  readonly kind: 'join';
  readonly type: 'inner' | 'left' | 'right' | 'full' | 'cross';
  readonly left: Plan;
  readonly right: Plan;
  /** The literal TRUE for `cross`. */
  readonly condition: Expr;
}

/**
 * FOR SYSTEM_TIME AS OF: each left row meets the right table as it is when the row is processed, and later changes to
 * that table change nothing. Outputs the left fields, then the right. Filters are never pushed into `right`.
 */
export interface LookupJoinPlan extends Step {
  readonly kind: 'lookup-join';
  readonly type: 'inner' | 'left';
  readonly left: Plan;
  readonly right: ScanPlan;
  readonly condition: Expr;
}

/**
 * Repeats each input row for each element of an ARRAY or entry of a MAP. Outputs the input fields, then the element
 * (the fields of a ROW element, all NULL if it is NULL; the key and the value of an entry), then perhaps its place.
 */
export interface UnnestPlan extends Step {
  readonly kind: 'unnest';
  readonly input: Plan;
  readonly operand: Expr;
  /** LEFT JOIN: a row whose collection is NULL or empty comes out once, with NULLs. */
  readonly outer: boolean;
  /** Adds an INT that counts from 1. */
  readonly ordinality: boolean;
}

/** NULL sorts lowest unless the query says otherwise; `nullsFirst` is about the output, whatever the direction. */
export interface SortKey {
  readonly expr: Expr;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

/** A sort key that is a column of the rows. */
export interface SortColumn {
  readonly column: number;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

export interface AggregateCall {
  /** The first name of its definition in `aggregates/`. */
  readonly name: string;
  readonly type: DataType;
  readonly args: readonly Expr[];
  readonly distinct: boolean;
  /** Only rows for which this is TRUE count. */
  readonly filter?: Expr;
  /** The order in which it takes its rows; mostly empty. */
  readonly orderBy: readonly SortKey[];
  readonly ignoreNulls: boolean;
}

/**
 * Outputs the keys, then the calls, then, only with `groupingSets`, an INT: the index of the row's grouping set.
 * GROUPING() is lowered to an expression over that index. With no keys (or for an empty grouping set) there is
 * exactly one row, even for empty input. DISTINCT is an aggregate with no calls.
 */
export interface AggregatePlan extends Step {
  readonly kind: 'aggregate';
  readonly input: Plan;
  readonly keys: readonly Expr[];
  /** Each set lists ascending indexes into `keys`; the other keys are NULL in its rows. Sets may repeat. */
  readonly groupingSets?: readonly (readonly number[])[];
  readonly calls: readonly AggregateCall[];
}

/** `offset` is BIGINT rows for `rows`. For `range` it has the sort key's type, or is BIGINT nanoseconds for a time. */
export type FrameBound =
  | { readonly kind: 'unbounded-preceding' | 'current' | 'unbounded-following' }
  | { readonly kind: 'preceding' | 'following'; readonly offset: LiteralExpr };

/** Besides the functions that users call, there are `SESSION_START` and `SESSION_END`, of a time and a gap in nanoseconds. */
export interface WindowCall extends AggregateCall {
  readonly partitionBy: readonly Expr[];
  /** The window's ORDER BY. */
  readonly orderBy: readonly SortKey[];
  /** Absent for SQL's default: from the start to the current row's last peer. */
  readonly frame?: { readonly unit: 'rows' | 'range'; readonly start: FrameBound; readonly end: FrameBound };
  /** It picks the version for a join as of event time. A row for which its argument is not NULL is a version. */
  readonly isAsOf?: boolean;
}

/**
 * Outputs the input fields, then the calls. After `optimize`, a Top-N or a deduplication is a filter on the ROW_NUMBER
 * column directly above this step.
 */
export interface WindowPlan extends Step {
  readonly kind: 'window';
  readonly input: Plan;
  readonly calls: readonly WindowCall[];
}

/** UNION ALL. Every input has the types of `fields`. UNION, INTERSECT and EXCEPT are an aggregate over this. */
export interface UnionPlan extends Step {
  readonly kind: 'union';
  readonly inputs: readonly Plan[];
}

/** The order holds through the `limit` and `project` steps directly above. */
export interface SortPlan extends Step {
  readonly kind: 'sort';
  readonly input: Plan;
  readonly keys: readonly SortKey[];
}

export interface LimitPlan extends Step {
  readonly kind: 'limit';
  readonly input: Plan;
  /** Absent for OFFSET alone. */
  readonly count?: number;
  readonly offset: number;
}

export interface BoundQuery {
  /** Already optimized. Its `fields` name the result's columns. */
  readonly plan: Plan;
  /** What was accepted and ignored, for the user. */
  readonly notices: readonly string[];
}

/** The table that a statement writes to. */
export interface Target {
  readonly table: TableDescriptor;
  /** As for a scan; only a suffix that the catalog calls writable gets here. */
  readonly suffix?: string;
  readonly options: OptionList;
  /** For each field of the plan, its index in `currentSchema(table).columns`. The types match, but for `notNull`. */
  readonly columns: readonly number[];
}

/** Constant PARTITION values are among the plan's columns. INSERT ... VALUES has a `values` plan. */
export interface BoundInsert extends BoundQuery, Target {
  readonly overwrite: boolean;
  /** The constant PARTITION values: indexes in the current schema, and their values. */
  readonly partition: { readonly columns: readonly number[]; readonly values: Row };
}

/** The plan gives, for each row to change, its primary key in key order, then (UPDATE only) the new values. */
export interface BoundChange extends BoundQuery, Target {}

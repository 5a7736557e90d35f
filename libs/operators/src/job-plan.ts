import type { FeedStart } from '@millrace/access';
import type { PartitionFilter } from '@millrace/bus';
import type { Column, ColumnId, DataType, Field, TableName, WriteOp } from '@millrace/model';
import type { ReadOptions } from '@millrace/schema';
import type { AggregateCall, ClockBounds, Expr, SortColumn, WindowCall } from '@millrace/sql';

/*
 * What a job runs. It is plain data, which the catalog keeps. Tables and their columns go by id, so a job outlasts
 * renames and added columns.
 */

export interface TableId extends TableName {
  readonly id: string;
}

export interface TableRead {
  readonly table: TableId;
  readonly columns: readonly Column[];
  readonly start: FeedStart;
  readonly partitions?: PartitionFilter | undefined;
  /** The log also gives the changes of partitions that are in the lake alone. */
  readonly archived?: boolean;
  /** A tag of the lake that has what the buckets no longer had at the start. A log table goes on from `offsets`. */
  readonly history?: { readonly tag: string; readonly except: PartitionFilter; readonly offsets?: readonly number[] };
  /**
   * `changes` are weighted rows. With `upserts` the log has no -U, so a copy of each +U stands in for it and a memo
   * must follow. `inserts` leaves all other changes out, and `snapshot` all changes. The rest are the rows of the virtual
   * tables.
   */
  readonly form: 'changes' | 'upserts' | 'inserts' | 'snapshot' | 'changelog' | 'binlog';
  /** The watermark that a row of `columns` gives. */
  readonly watermark?: Expr | undefined;
}

/** A stage's watermark follows the times in its tables' rows, or else the clock. */
export type TimeDomain = 'event' | 'processing';

/**
 * Nothing about a row changes once the watermark has reached its due time: the least of these columns, each with its
 * delay added. NULLs are left out.
 */
export type Due = readonly { readonly column: number; readonly delayMs: number }[];

/** State goes when it is due. With `isFinal`, results are given only then, and never retracted. */
export interface Closing {
  readonly due: Due;
  readonly isFinal: boolean;
}

/** Rejects the rows that are already due. */
export interface GateStep {
  readonly kind: 'gate';
  readonly times: readonly { readonly expr: Expr; readonly delayMs: number }[];
  /** A late row for which this is TRUE is reported, and still passes. */
  readonly lenient?: Expr | undefined;
}

export interface LookupStep {
  readonly kind: 'lookup';
  readonly table: TableId;
  readonly columns: readonly Column[];
  /** Key columns of the table, and what each must equal. */
  readonly keys: readonly (readonly [ColumnId, Expr])[];
  /** How many of its sort columns they give. With 0 it is a log table, which each actor indexes for itself. */
  readonly parts: number;
  readonly condition: Expr;
  readonly outer: boolean;
  readonly options: ReadOptions;
  /** The names that the partition columns have in `options`. */
  readonly partitionNames: readonly string[];
}

export type StepBody =
  | { readonly kind: 'filter'; readonly condition: Expr }
  | { readonly kind: 'project'; readonly exprs: readonly Expr[] }
  | {
      readonly kind: 'unnest';
      readonly operand: Expr;
      readonly outer: boolean;
      readonly ordinality: boolean;
      readonly added: number;
    }
  | LookupStep
  | GateStep
  /** Aggregates each batch on its own, for a sink whose functions complete the work. */
  | { readonly kind: 'fold'; readonly aggregate: AggregateSpec }
  /** Rejects the rows that the table would refuse whatever it holds. */
  | { readonly kind: 'check'; readonly table: TableId; readonly columns: readonly Column[] }
  /** Replaces the last column of a row by text that stands for the columns `key`. */
  | { readonly kind: 'identify'; readonly key: readonly number[] };

/** Turns each row into rows of the same weight. `input` describes a row that fails. */
export type Step = StepBody & { readonly input: readonly Field[] };

export interface CallSpec {
  readonly call: AggregateCall;
  readonly args: readonly number[];
  readonly filter?: number | undefined;
  readonly order: readonly SortColumn[];
}

/** Numbers are columns of `input`. The output is that of an `AggregatePlan`. */
export interface AggregateSpec {
  readonly kind: 'aggregate';
  readonly input: readonly Field[];
  readonly keys: readonly number[];
  readonly groupingSets?: readonly (readonly number[])[] | undefined;
  readonly calls: readonly CallSpec[];
  readonly retracts: boolean;
  readonly fields: readonly Field[];
  /** Its columns are those of the output. */
  readonly closing?: Closing | undefined;
  /** With this, the last key is the end of a slice in the input, and the end of a window in the output. */
  readonly slices?: Slices | undefined;
}

/** Overlapping windows, each of which is made of whole steps. */
export interface Slices {
  readonly stepMs: number;
  readonly sizeMs: number;
  readonly offsetMs: number;
  /** Windows start only at multiples of the size. */
  readonly isCumulative: boolean;
}

/** What closes is a whole partition, which lies in one window, or else each row, by the time that orders them. */
export interface OrderedClosing extends Closing {
  readonly of: 'partition' | 'row';
}

/** Outputs each row, followed by the results of window functions that share their partitions and their order. */
export interface OverSpec {
  readonly kind: 'over';
  readonly input: readonly Field[];
  readonly partition: readonly number[];
  readonly order: readonly SortColumn[];
  readonly calls: readonly (CallSpec & { readonly call: WindowCall })[];
  readonly closing?: OrderedClosing | undefined;
}

/** Keeps rows back until they are due, so that a row and its retraction cancel out. */
export interface HoldSpec {
  readonly kind: 'hold';
  readonly input: readonly Field[];
  readonly due: Due;
  /** A row that has all of its due columns is never retracted, and passes at once. */
  readonly passesComplete: boolean;
}

/** Outputs each row for as long as conditions on the clock hold. */
export interface ClockSpec extends ClockBounds {
  readonly kind: 'clock';
  readonly input: readonly Field[];
  readonly retracts: boolean;
}

/** Outputs the first `limit` rows of each partition, each followed by its number. */
export interface TopSpec {
  readonly kind: 'top';
  readonly input: readonly Field[];
  readonly partition: readonly number[];
  readonly order: readonly SortColumn[];
  /** Among rows that tie. */
  readonly newestFirst: boolean;
  readonly limit: number;
  readonly retracts: boolean;
  /** Outputs every change instead, and after a retraction the first row again, with the weight 0. */
  readonly restates?: boolean;
  readonly closing?: OrderedClosing | undefined;
}

/** A side of a join that is read from its own table. */
export interface JoinedTable {
  /** Its columns include the primary key. */
  readonly read: TableRead;
  /** Deterministic filters and projections. */
  readonly steps: readonly Step[];
  /** Key columns of the table, and the place in the join key that each stands at. */
  readonly bindings: readonly (readonly [ColumnId, number])[];
  /** How many of the table's sort columns are bound. */
  readonly parts: number;
}

/** A side of a join that is a join of tables, whose key lies within that of the outer join. */
export interface NestedJoin {
  readonly spec: JoinSpec;
  /** Deterministic filters and projections. */
  readonly steps: readonly Step[];
  /** For each part of its key, the place in the outer join's key. */
  readonly places: readonly number[];
}

export interface JoinSide {
  /** The first `width` are output, and the rest are computed parts of the join key. */
  readonly fields: readonly Field[];
  readonly width: number;
  readonly key: readonly number[];
  /** Its rows are output even without a match. */
  readonly preserved: boolean;
  /** No two of its rows have the same join key. */
  readonly unique: boolean;
  /** The columns by which the old and the new image of a row are recognised. */
  readonly identity: readonly number[];
  /** With neither, the side's rows are sent by other stages, and indexed in the job's state. */
  readonly table?: JoinedTable | undefined;
  readonly nested?: NestedJoin | undefined;
  /** Its indexed rows are never retracted. */
  readonly appends?: boolean;
  /** When an indexed row is forgotten. */
  readonly due?: Due | undefined;
}

export interface JoinSpec {
  readonly kind: 'join';
  readonly sides: readonly [JoinSide, JoinSide];
  /** For each part of the key, whether NULL matches NULL. */
  readonly nullsMatch: readonly boolean[];
  readonly residual?: Expr | undefined;
}

/** Where the rows of a stage come from. */
export type Head =
  | { readonly kind: 'read'; readonly read: TableRead }
  | { readonly kind: 'values'; readonly rows: readonly (readonly Expr[])[] }
  | AggregateSpec
  | TopSpec
  | OverSpec
  | HoldSpec
  | ClockSpec
  | JoinSpec;

/** Picks the actor of the next stage by the hash of `columns`; with `asBuckets`, the hash that tables use. */
export interface Route {
  readonly columns: readonly number[];
  readonly asBuckets: boolean;
}

export interface Stage {
  /** Actor `i` reads the buckets, and gets the hashes, that leave the remainder `i`. */
  readonly actors: number;
  readonly head: Head;
  readonly steps: readonly Step[];
  /** Set when the steps could give another result for a retraction: the head's columns that identify a row. */
  readonly memo?: { readonly key: readonly number[]; readonly types: readonly DataType[] } | undefined;
  /** What the steps give. */
  readonly fields: readonly Field[];
  /** Absent for a stage that writes to the sink. */
  readonly next?: { readonly stage: number; readonly input: number; readonly route: Route } | undefined;
  readonly time?: StageTime | undefined;
  /** An entry of its state goes when it has not changed for this long. */
  readonly stateTtlMs?: number | undefined;
}

/** A stage's watermark is the least of those that it is sent. If it is sent none, it comes from its table or the clock. */
export interface StageTime {
  readonly domain: TimeDomain;
  /** The next stage needs it. */
  readonly isSent: boolean;
  /** A bucket or a table that has been quiet for this long holds no watermark back; 0 is never. */
  readonly idleMs?: number | undefined;
}

/** Numbers are places in `columns`. */
export interface TableSink {
  readonly kind: 'table';
  readonly table: TableId;
  readonly columns: readonly Column[];
  readonly key: readonly number[];
  /**
   * What a retraction becomes. `drop`: nothing. `replace`: nothing if the key's next row follows, and otherwise a
   * delete. `subtract`: a retraction for the table's functions, always.
   */
  readonly retractions: 'drop' | 'replace' | 'subtract';
  /** How the last row of a key is taken back. */
  readonly deleteOp: WriteOp;
  /** Columns that the table leaves as they are when it gets a NULL or a retraction, so that the job must clear them. */
  readonly cleared: readonly number[];
  /** Columns whose function cannot retract, and whose new value always covers the old. */
  readonly growing: readonly number[];
  /** The columns that a row of weight 0 writes. */
  readonly restated: readonly number[];
  /** A row that replaces one which comes before it in this order would be late, so the old one is retracted first. */
  readonly sequence: readonly SortColumn[];
  /** The table is a blackhole, so nothing is sent. */
  readonly discards?: boolean;
}

/** The log of a streaming query: an op, an error, and then the query's columns. */
export interface ResultSink {
  readonly kind: 'result';
  readonly table: TableId;
  readonly columns: readonly Column[];
  /** A retraction and an insertion that agree on these columns are one update. */
  readonly key?: readonly number[] | undefined;
}

export interface JobPlan {
  /** Each comes before the stage that it sends to. */
  readonly stages: readonly Stage[];
  readonly sink: TableSink | ResultSink;
}

export function tableIdOf({ database, name, id }: TableId): TableId {
  return { database, name, id };
}

/** The tables that a stage follows, by input. */
export function readsOf({ head }: Pick<Stage, 'head'>): { input: number; read: TableRead }[] {
  if (head.kind === 'read') return [{ input: 0, read: head.read }];
  if (head.kind !== 'join') return [];
  return head.sides.flatMap(inputsOfSide).flatMap(({ table }, input) => (table ? [{ input, read: table.read }] : []));
}

/** The inputs of a join are numbered from left to right, through the joins that are nested in it. */
export function inputsOfSide(side: JoinSide): JoinSide[] {
  return side.nested ? side.nested.spec.sides.flatMap(inputsOfSide) : [side];
}

export function lookupsOf({ steps }: Pick<Stage, 'steps'>): LookupStep[] {
  return steps.filter((step) => step.kind === 'lookup');
}

export function exprsOfStep(step: StepBody): readonly Expr[] {
  if (step.kind === 'filter') return [step.condition];
  if (step.kind === 'project') return step.exprs;
  if (step.kind === 'unnest') return [step.operand];
  return step.kind === 'lookup' ? [step.condition] : [];
}

/** Those of a stage's expressions that may call a user's function. */
export function exprsOfStage({ head, steps }: Pick<Stage, 'head' | 'steps'>): Expr[] {
  return [...(head.kind === 'values' ? head.rows.flat() : []), ...steps.flatMap(exprsOfStep)];
}

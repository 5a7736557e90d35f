import type { DataType, PartialRow, Row } from '../values/types.js';
import type { ForkPoint, LakeRecord, LakeState } from './lake.js';
import type { DeleteBehavior, EngineName } from './merge-engines.js';

/** Stays with a column through renames and type changes, and is never reused. */
export type ColumnId = number;

export interface Column {
  readonly id: ColumnId;
  readonly name: string;
  readonly type: DataType;
  readonly comment?: string;
}

/** The stored columns of a table at one time. Any change to them makes a schema with the next id. */
export interface Schema {
  readonly id: number;
  readonly columns: readonly Column[];
}

/** A column that queries evaluate and that nothing stores. */
export interface ComputedColumn {
  readonly name: string;
  /** SQL text. */
  readonly expression: string;
  /** Its place among all columns, stored and computed. */
  readonly position: number;
  readonly comment?: string;
}

export type AggregateName =
  | 'sum'
  | 'product'
  | 'min'
  | 'max'
  | 'first_value'
  | 'first_non_null_value'
  | 'last_value'
  | 'last_non_null_value'
  | 'listagg'
  | 'bool_and'
  | 'bool_or'
  | 'collect'
  | 'merge_map'
  | 'nested_update'
  | 'rbm32'
  | 'rbm64';

export interface AggregateSpec {
  readonly column: ColumnId;
  readonly name: AggregateName;
  readonly ignoreRetract?: boolean;
  readonly distinct?: boolean;
  readonly delimiter?: string;
  readonly skipBlanks?: boolean;
  readonly nestedKey?: readonly string[];
  readonly nestedSequence?: readonly string[];
  readonly nestedNullKey?: 'merge' | 'ignore' | 'error';
  readonly countLimit?: number;
}

export interface SequenceGroup {
  readonly sequence: readonly ColumnId[];
  readonly members: readonly ColumnId[];
  /** A delete that carries a sequence at least as new as the stored one removes the row. */
  readonly removesRow?: boolean;
}

/** How a key table combines a write with the stored row. */
export interface MergeSpec {
  readonly engine: EngineName;
  readonly sequence: readonly ColumnId[];
  readonly sequenceDescending: boolean;
  readonly groups: readonly SequenceGroup[];
  readonly aggregates: readonly AggregateSpec[];
  /** What an explicit delete does. */
  readonly deletes: DeleteBehavior;
  /** What a retraction from a stream (-U or -D) does. */
  readonly retractions: DeleteBehavior;
  readonly removeRecordOnDelete: boolean;
  readonly rowKindColumn?: ColumnId;
}

export type TimeUnit = 'HOUR' | 'DAY' | 'MONTH' | 'QUARTER' | 'YEAR';

/** Partitions that the clock creates and drops. */
export interface AutoPartitionSpec {
  readonly column: ColumnId;
  readonly unit: TimeUnit;
  readonly format: string;
  readonly precreate: number;
  /** Periods kept before the current one; negative keeps all. */
  readonly retention: number;
  readonly timeZone: string;
}

/** Partitions that expire by the time that their values spell. */
export interface PartitionExpirySpec {
  readonly afterMs: number;
  readonly pattern?: string;
  readonly formatter?: string;
  readonly timeZone: string;
}

export type Compression = 'zstd' | 'lz4' | 'none';
export type BodyFormat = 'json' | 'msgpack';

export const changeEventFormats = ['debezium-json', 'canal-json'] as const;
export const ingestFormats = ['rows', ...changeEventFormats] as const;
export type ChangeEventFormat = (typeof changeEventFormats)[number];
export type IngestFormat = (typeof ingestFormats)[number];

/** How the bodies on a table's `events` and `write` subjects are read. */
export interface IngestSettings {
  readonly format: IngestFormat;
  /** The source tables whose change events count; empty for all. */
  readonly sources: readonly string[];
  /** Text for a DECIMAL, in a Debezium event without a schema, is the unscaled value's bytes. */
  readonly base64Decimals: boolean;
}

export const defaultIngest: IngestSettings = { format: 'rows', sources: [], base64Decimals: false };

/** What the options of a table mean, whichever way they were spelt. */
export interface TableSettings {
  readonly buckets: number;
  /** Whether a second node keeps a copy of each shard up to date. */
  readonly hasStandby?: true | undefined;
  /** Empty only for a log table, which then sticks to one bucket for each batch. */
  readonly bucketKey: readonly ColumnId[];
  readonly replicas: number;
  readonly merge: MergeSpec;
  readonly changelogImage: 'full' | 'wal';
  readonly compression: Compression;
  /** 0 keeps the log for ever. */
  readonly logTtlMs: number;
  /** Time from a row's last change to its expiry; 0 keeps rows for ever. */
  readonly rowTtlMs: number;
  /** Set when its option is; `tombstoneTtlMsOf` gives the time that applies. */
  readonly tombstoneTtlMs?: number;
  readonly autoIncrement?: { readonly column: ColumnId; readonly segmentMax: number };
  readonly autoPartition?: AutoPartitionSpec;
  readonly partitionExpiry?: PartitionExpirySpec;
  /** Set when changes are also published on the `changes` subject. */
  readonly publishChanges?: BodyFormat;
  /** Set when an option about it is. */
  readonly ingest?: IngestSettings;
  /** It takes every write, and stores nothing. */
  readonly isBlackhole?: true | undefined;
}

/** All that DDL says about a table. Plain data. */
export interface TableDefinition {
  readonly comment?: string;
  /** Every schema that the table has had, indexed by id; the last is current. */
  readonly schemas: readonly Schema[];
  readonly computed: readonly ComputedColumn[];
  /** The event-time column and the SQL text of its watermark. */
  readonly watermark?: { readonly column: string; readonly expression: string };
  /** Empty for a log table. */
  readonly primaryKey: readonly ColumnId[];
  readonly partitionKey: readonly ColumnId[];
  /** The options as the user wrote them. */
  readonly options: readonly (readonly [name: string, value: string])[];
  readonly settings: TableSettings;
}

export interface Partition {
  /** Never reused, so a partition that is dropped and created again starts empty. Counts from 1. */
  readonly id: number;
  /** One for each partition column, as `formatScalar` writes it. */
  readonly values: readonly string[];
}

/** The partition id of every row of a table that has no partition key. */
export const wholeTablePartition = 0;

export interface TableName {
  readonly database: string;
  readonly name: string;
}

/**
 * One set of a table's buckets. Changing the bucket count makes a `next` generation and copies the rows into it. The
 * `current` one is `frozen` while the last changes are copied, and is `retired` from then on.
 */
export interface Generation {
  readonly id: string;
  readonly role: 'next' | 'current' | 'frozen' | 'retired';
  /** When it took that role. */
  readonly since: number;
  readonly buckets: number;
  readonly streams: number;
  readonly firstSlot: number;
}

/** A table as the catalog holds it. */
export interface TableDescriptor extends TableDefinition, TableName {
  /** Unique to this creation of the table, and to this generation of its buckets. */
  readonly id: string;
  /** Rises with every change, those to partitions included. */
  readonly revision: number;
  /** Bucket b lives in placement slot `firstSlot + b`. */
  readonly firstSlot: number;
  /** How many JetStream streams the bucket logs spread over. */
  readonly streams: number;
  readonly partitions: readonly Partition[];
  readonly nextPartitionId: number;
  /** Both are set once the bucket count has been changed: the first id, and the generations that exist, oldest first. */
  readonly lineage?: string;
  readonly generations?: readonly Generation[];
  /** Set while the table is tiered. */
  readonly lake?: LakeState;
  /** Set from the table's first commit to the lake on, whether it is still tiered or not. */
  readonly lakeRecord?: LakeRecord | undefined;
  /** One for each restore of a table that has been tiered, oldest first. */
  readonly forkPoints?: readonly ForkPoint[];
  /** Rows whose last change is no later than this expired under an earlier, shorter `table.row.ttl`. */
  readonly expiredUntil?: number;
  /** Partitions that retention has taken from the buckets, and that the lake keeps. Set from the first tiering on. */
  readonly archived?: readonly Partition[];
  /** For a branch or a staging table, the lineage of the table that it belongs to. */
  readonly root?: string;
  /** The job that keeps its state here. Such a table is hidden from users. */
  readonly owner?: string;
}

/** What a written row asks for. */
export const WriteOp = {
  /** Merge the named columns through the table's engine; append, on a log table. */
  upsert: 0,
  /** An explicit delete of the whole row. Besides the key it may name sequences, which order it among the writes. */
  delete: 1,
  /** A partial delete: clear the named columns, and remove the row if no other column holds a value. */
  clear: 2,
  /** The old image of an update (-U) from a stream. */
  retractUpdate: 3,
  /** A deleted row (-D) from a stream. */
  retractDelete: 4,
  /** SQL UPDATE: set the named columns of an existing row, passing by the engine. */
  assign: 5,
} as const;
export type WriteOp = (typeof WriteOp)[keyof typeof WriteOp];

/** In a write that is only to be encoded, a BIGINT outside the keys may be a number, which is much cheaper to make. */
export interface Write {
  readonly op: WriteOp;
  readonly row: PartialRow;
}

/** The kind of a changelog entry, numbered as Paimon numbers it. */
export const ChangeKind = { insert: 0, updateBefore: 1, updateAfter: 2, delete: 3 } as const;
export type ChangeKind = (typeof ChangeKind)[keyof typeof ChangeKind];

/** Indexed by `ChangeKind`. */
export const changeSymbols = ['+I', '-U', '+U', '-D'] as const;
export type ChangeSymbol = (typeof changeSymbols)[number];

export interface Change {
  readonly kind: ChangeKind;
  readonly row: Row;
}

export function currentSchema(table: TableDefinition): Schema {
  return table.schemas[table.schemas.length - 1] as Schema;
}

export function isKeyTable(table: TableDefinition): boolean {
  return table.primaryKey.length > 0;
}

/** Where the columns `ids` stand in `schema`; -1 for one that it lacks. */
export function indexesOf(schema: Schema, ids: readonly ColumnId[]): number[] {
  return ids.map((id) => schema.columns.findIndex((column) => column.id === id));
}

export function qualifiedName(table: TableName): string {
  return `${table.database}.${table.name}`;
}

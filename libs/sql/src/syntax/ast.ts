import type { DataType } from '@millrace/model';
import type { Alteration, OptionList, PartitionSpec, TableSpec } from '@millrace/schema';
import type { SourceLocation } from '../errors.js';

/** The name of a table, view or function. The catalog part of a three-part name is dropped. */
export interface ObjectName {
  readonly database?: string;
  /** As written, with any `$suffix`. */
  readonly name: string;
  readonly at: SourceLocation;
}

export interface Hint {
  /** In upper case. */
  readonly name: string;
  /** Filled for OPTIONS only. */
  readonly options: OptionList;
}

export type Syntax = { readonly at: SourceLocation } & (
  | { readonly kind: 'null' }
  | { readonly kind: 'boolean'; readonly value: boolean }
  | { readonly kind: 'number' | 'string' | 'hex' | 'date' | 'time' | 'timestamp'; readonly text: string }
  | { readonly kind: 'interval'; readonly amount: Syntax; readonly unit: string; readonly toUnit?: string }
  | { readonly kind: 'name'; readonly parts: readonly string[] }
  | { readonly kind: 'field'; readonly operand: Syntax; readonly name: string }
  | { readonly kind: 'cast'; readonly operand: Syntax; readonly type: DataType; readonly safe: boolean }
  | {
      readonly kind: 'case';
      readonly operand?: Syntax;
      readonly branches: readonly (readonly [when: Syntax, then: Syntax])[];
      readonly otherwise?: Syntax;
    }
  | { readonly kind: 'subquery' | 'exists'; readonly query: Query }
  | { readonly kind: 'in-query'; readonly operand: Syntax; readonly query: Query }
  | CallSyntax
);

/** A function call. Operators and special forms are calls too: `a + b` calls `+`, and `a[i]` calls `ITEM`. */
export interface CallSyntax {
  readonly kind: 'call';
  readonly at: SourceLocation;
  /** As written. */
  readonly name: string;
  readonly database?: string;
  readonly args: readonly Syntax[];
  /** It has a star in place of arguments, as `COUNT(*)` does. */
  readonly isStar?: boolean;
  readonly distinct?: boolean;
  readonly orderBy?: readonly OrderItem[];
  readonly ignoreNulls?: boolean;
  readonly filter?: Syntax;
  readonly over?: WindowSyntax;
}

export interface OrderItem {
  readonly value: Syntax;
  readonly descending: boolean;
  readonly nullsFirst?: boolean;
}

export type BoundSyntax =
  | { readonly kind: 'unbounded-preceding' | 'current' | 'unbounded-following' }
  | { readonly kind: 'preceding' | 'following'; readonly offset: Syntax };

export interface WindowSyntax {
  /** A window of the WINDOW clause that this one extends. */
  readonly base?: string;
  readonly partitionBy: readonly Syntax[];
  readonly orderBy: readonly OrderItem[];
  readonly frame?: { readonly unit: 'rows' | 'range'; readonly start: BoundSyntax; readonly end: BoundSyntax };
}

export type SelectItem =
  | { readonly kind: 'star'; readonly qualifier: readonly string[]; readonly at: SourceLocation }
  | { readonly kind: 'value'; readonly value: Syntax; readonly alias?: string };

export type GroupItem =
  | { readonly kind: 'keys'; readonly keys: readonly Syntax[] }
  | { readonly kind: 'cube' | 'rollup'; readonly parts: readonly (readonly Syntax[])[] }
  | { readonly kind: 'sets'; readonly items: readonly GroupItem[] };

export interface Alias {
  readonly name: string;
  readonly columns?: readonly string[];
}

export type JoinType = 'inner' | 'left' | 'right' | 'full' | 'cross';

export type WindowKind = 'TUMBLE' | 'HOP' | 'CUMULATE' | 'SESSION';

export type FromItem = { readonly at: SourceLocation; readonly alias?: Alias } & (
  | {
      readonly kind: 'table';
      readonly table: ObjectName;
      readonly hints: readonly Hint[];
      /** FOR SYSTEM_TIME AS OF. */
      readonly asOf?: Syntax;
      /** VERSION AS OF. */
      readonly version?: string;
    }
  | { readonly kind: 'query'; readonly query: Query }
  | { readonly kind: 'unnest'; readonly operand: Syntax; readonly ordinality: boolean }
  | {
      readonly kind: 'window';
      readonly window: WindowKind;
      readonly input: FromItem;
      readonly partitionBy: readonly string[];
      readonly column: string;
      /** The lengths in their usual order, and then perhaps the offset. */
      readonly intervals: readonly Syntax[];
    }
  | {
      readonly kind: 'join';
      readonly type: JoinType;
      readonly left: FromItem;
      readonly right: FromItem;
      readonly on?: Syntax;
      readonly using?: readonly string[] | 'natural';
    }
);

export type FromOf<Kind extends FromItem['kind']> = FromItem & { readonly kind: Kind };

export interface Select {
  readonly kind: 'select';
  readonly at: SourceLocation;
  readonly hints: readonly Hint[];
  readonly distinct: boolean;
  readonly items: readonly SelectItem[];
  readonly from?: FromItem;
  readonly where?: Syntax;
  readonly groupBy?: readonly GroupItem[];
  readonly having?: Syntax;
  readonly windows: readonly (readonly [name: string, window: WindowSyntax])[];
  readonly qualify?: Syntax;
}

export type QueryBody =
  | Select
  | Query
  | { readonly kind: 'values'; readonly at: SourceLocation; readonly rows: readonly (readonly Syntax[])[] }
  | {
      readonly kind: 'union' | 'intersect' | 'except';
      readonly at: SourceLocation;
      readonly all: boolean;
      readonly inputs: readonly QueryBody[];
    };

export interface Query {
  readonly kind: 'query';
  readonly at: SourceLocation;
  readonly with: readonly (Alias & { readonly query: Query })[];
  readonly body: QueryBody;
  readonly orderBy: readonly OrderItem[];
  readonly limit?: number;
  readonly offset?: number;
}

export interface Insert {
  readonly kind: 'insert';
  readonly table: ObjectName;
  readonly overwrite: boolean;
  readonly hints: readonly Hint[];
  /** The PARTITION columns that were given a value. */
  readonly partition: PartitionSpec;
  readonly columns?: readonly string[];
  readonly query: Query;
}

interface RowChange {
  readonly table: ObjectName;
  readonly alias?: Alias;
  readonly hints: readonly Hint[];
  readonly where?: Syntax;
}

export interface Update extends RowChange {
  readonly kind: 'update';
  readonly assignments: readonly { readonly column: string; readonly value: Syntax; readonly at: SourceLocation }[];
}

export interface Delete extends RowChange {
  readonly kind: 'delete';
}

export interface ViewSyntax {
  readonly name: ObjectName;
  readonly ifNotExists: boolean;
  readonly columns?: readonly string[];
  readonly comment?: string;
  readonly query: Query;
  readonly queryText: string;
}

export type ShowListing = 'catalogs' | 'databases' | 'tables' | 'views' | 'materialized-views' | 'functions' | 'jobs';

/** `[NOT] LIKE 'pattern'` of a SHOW statement; `matchesShowFilter` applies it. */
export interface ShowFilter {
  readonly pattern: string;
  readonly negated: boolean;
  readonly ignoreCase: boolean;
}

export type StatementBody =
  | { readonly kind: 'select'; readonly query: Query }
  | Insert
  | Update
  | Delete
  | { readonly kind: 'truncate'; readonly table: ObjectName }
  | { readonly kind: 'statement-set'; readonly inserts: readonly (Insert & Source)[] }
  | { readonly kind: 'explain'; readonly statement: Statement }
  | {
      readonly kind: 'create-catalog' | 'create-database';
      readonly name: string;
      readonly ifNotExists: boolean;
      readonly comment?: string;
      readonly options: OptionList;
    }
  | { readonly kind: 'drop-catalog'; readonly name: string; readonly ifExists: boolean }
  | { readonly kind: 'drop-database'; readonly name: string; readonly ifExists: boolean; readonly cascade: boolean }
  | { readonly kind: 'use-catalog' | 'use-database'; readonly name: string }
  | {
      readonly kind: 'create-table';
      readonly name: ObjectName;
      readonly temporary: boolean;
      readonly ifNotExists: boolean;
      /** DISTRIBUTED BY appears as the options `bucket.key` and `bucket.num`. */
      readonly spec: TableSpec;
    }
  | ({ readonly kind: 'create-view'; readonly temporary: boolean; readonly orReplace: boolean } & ViewSyntax)
  | ({
      readonly kind: 'create-materialized-view';
      readonly orReplace: boolean;
      /** Empty unless the statement declares one. */
      readonly primaryKey: readonly string[];
      readonly partitionKey: readonly string[];
      readonly options: OptionList;
      readonly freshnessMs?: number;
    } & ViewSyntax)
  | {
      readonly kind: 'create-function';
      readonly name: ObjectName;
      readonly temporary: boolean;
      readonly ifNotExists: boolean;
      readonly module: string;
    }
  | {
      readonly kind: 'drop-table' | 'drop-view' | 'drop-materialized-view' | 'drop-function';
      readonly name: ObjectName;
      readonly temporary: boolean;
      readonly ifExists: boolean;
    }
  | {
      readonly kind: 'alter-table';
      readonly table: ObjectName;
      readonly ifExists: boolean;
      readonly alterations: readonly Alteration[];
    }
  | {
      readonly kind: 'add-partitions' | 'drop-partitions';
      readonly table: ObjectName;
      /** IF EXISTS, of the table. */
      readonly ifExists: boolean;
      /** IF NOT EXISTS on ADD, IF EXISTS on DROP, of the partitions. */
      readonly lenient: boolean;
      readonly partitions: readonly PartitionSpec[];
    }
  | {
      readonly kind: 'show';
      readonly what: ShowListing;
      readonly database?: string;
      /** SHOW USER FUNCTIONS. */
      readonly userOnly: boolean;
      readonly filter?: ShowFilter;
    }
  | { readonly kind: 'show-current'; readonly what: 'catalog' | 'database' }
  | { readonly kind: 'show-partitions'; readonly table: ObjectName; readonly partition: PartitionSpec }
  | { readonly kind: 'show-columns'; readonly table: ObjectName; readonly filter?: ShowFilter }
  | { readonly kind: 'show-create'; readonly what: 'table' | 'view' | 'materialized-view'; readonly name: ObjectName }
  | { readonly kind: 'describe'; readonly table: ObjectName }
  | { readonly kind: 'job'; readonly action: 'pause' | 'resume' | 'stop' | 'describe'; readonly job: string }
  | {
      readonly kind: 'call';
      /** `sys.sync` has the database `sys`. */
      readonly procedure: ObjectName;
      readonly args: readonly { readonly name?: string; readonly value: Syntax }[];
    }
  /** Without a setting, SET lists the settings. */
  | { readonly kind: 'set'; readonly setting?: { readonly name: string; readonly value: string } }
  /** Without a name, RESET clears every setting. */
  | { readonly kind: 'reset'; readonly name?: string };

export interface Source {
  readonly at: SourceLocation;
  /** The statement's own text, without its final semicolon. */
  readonly text: string;
}

export type Statement = StatementBody & Source;

/** The statements of one kind: `StatementOf<'create-table'>`. */
export type StatementOf<Kind extends Statement['kind']> = Statement & { readonly kind: Kind };

import {
  type ColumnId,
  type Handover,
  type LakeLock,
  type LakeRecord,
  lineageOf,
  rootName,
  type TableDefinition,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';
import type { Alteration, PartitionSpec, TableSpec } from '@millrace/schema';
import { type Address, addressOf } from '../rpc/address.js';

export interface DatabaseEntry {
  readonly name: string;
  readonly comment?: string | undefined;
}

/** A table, and the columns of it, that a catalog object depends on. While it does, they cannot be dropped or retyped. */
export interface TableUse {
  readonly tableId: string;
  readonly columns: readonly ColumnId[];
}

/**
 * A view, a function, a job, the schedule by which the table of its name is refreshed, or the swap by which that table
 * takes the rows of a new query. Views share their names with tables.
 */
export interface CatalogObject<T = unknown> extends TableName {
  readonly kind: 'view' | 'function' | 'job' | 'refresh' | 'swap';
  readonly value: T;
  readonly uses: readonly TableUse[];
}

/** What a table's tiering actor asks of the catalog. */
export type LakeStep =
  /** Takes the lock on the lake. On the wire, the lock is called `seal`. */
  | { readonly kind: 'seal'; readonly id: string; readonly partitions: LakeLock['partitions'] }
  | ({ readonly kind: 'settle' } & Pick<LakeLock, 'id' | 'target' | 'base' | 'rewind'>)
  /** A lock that has settled meanwhile is lifted only by one who knew that. */
  | { readonly kind: 'unseal'; readonly id: string; readonly wasSettled: boolean }
  /** The lake needs these generations of buckets no more. */
  | { readonly kind: 'pass'; readonly generations: readonly string[] }
  /** The first round since tiering was turned on is over. */
  | { readonly kind: 'started' }
  | { readonly kind: 'record'; readonly record: LakeRecord }
  /** Says what the lake lacks, or with none that it is whole again. */
  | { readonly kind: 'gap'; readonly gap: string | undefined }
  | { readonly kind: 'branching'; readonly branch: string | undefined }
  /** Drops the archived partitions. It is the one step that is taken while tiering is off. */
  | { readonly kind: 'drop-archived' }
  /** Lists partitions for rows that come from the lake. Unless `lenient`, one that may not exist is refused. */
  | { readonly kind: 'adopt'; readonly partitions: readonly (readonly string[])[]; readonly lenient: boolean };

export type CatalogCommand =
  | { readonly kind: 'create-database'; readonly database: DatabaseEntry; readonly ifNotExists: boolean }
  | { readonly kind: 'drop-database'; readonly name: string; readonly ifExists: boolean; readonly cascade: boolean }
  | {
      readonly kind: 'create-table';
      readonly table: TableName;
      readonly spec: TableSpec;
      readonly ifNotExists: boolean;
      /** A fresh one by default. */
      readonly id?: string;
      /** Makes an internal table of a job, whose name starts with `__`, with its buckets placed from `firstSlot`. */
      readonly internal?: { readonly owner: string; readonly firstSlot?: number };
    }
  /** Gives an internal table a user's name in its database, which makes it an ordinary table. */
  | { readonly kind: 'rename-table'; readonly table: TableName; readonly to: TableName }
  /** Gives a table that is still at `revision` a whole new definition. */
  | {
      readonly kind: 'redefine-table';
      readonly table: TableName;
      readonly revision: number;
      readonly definition: TableDefinition;
    }
  /** With `lineage`, another table of that name counts as absent. */
  | { readonly kind: 'drop-table'; readonly table: TableName; readonly ifExists: boolean; readonly lineage?: string }
  | { readonly kind: 'alter-table'; readonly table: TableName; readonly alterations: readonly Alteration[] }
  | {
      readonly kind: 'add-partition' | 'drop-partition';
      readonly table: TableName;
      readonly spec: PartitionSpec;
      /** IF NOT EXISTS, or IF EXISTS. */
      readonly lenient: boolean;
    }
  /** Creates those of the partitions that do not exist, as a write does. */
  | { readonly kind: 'ensure-partitions'; readonly table: TableName; readonly partitions: readonly string[][] }
  /** Creates and drops the partitions that the clock calls for. */
  | { readonly kind: 'roll-partitions'; readonly table: TableName }
  /** Takes a change of the bucket count one step on. `generation` is the one that is frozen, replaced or removed. */
  | {
      readonly kind: 'rescale';
      readonly table: TableName;
      readonly step: 'freeze' | 'switch' | 'remove';
      readonly generation: string;
      /** For `switch`. */
      readonly handover?: Handover | undefined;
    }
  | { readonly kind: 'lake'; readonly table: TableName; readonly step: LakeStep }
  /** Makes a branch or a staging table of `table`. */
  | { readonly kind: 'fork-table'; readonly table: TableName; readonly fork: TableName }
  | {
      readonly kind: 'put-object';
      readonly object: CatalogObject;
      /** `update` replaces an object that uses the same tables, and creates none. */
      readonly ifExists: 'fail' | 'keep' | 'replace' | 'update';
    }
  | {
      readonly kind: 'drop-object';
      readonly object: Pick<CatalogObject, 'kind' | 'database' | 'name'>;
      readonly ifExists: boolean;
      /** The id of a table. An object of that name which does not use it counts as absent. */
      readonly using?: string;
    };

export interface CatalogProtocol {
  /** Returns once every node sees the change. A repeat of a recent `id` gets the first reply. */
  change: {
    request: { readonly id: string; readonly command: CatalogCommand };
    reply: { readonly notices: readonly string[] };
  };
  /** As `change`, for commands that take effect together or not at all. */
  transact: {
    request: { readonly id: string; readonly commands: readonly CatalogCommand[] };
    reply: { readonly notices: readonly string[] };
  };
}

export const catalogAddress: Address<CatalogProtocol> = addressOf('catalog', 'main');

/** What a table's readers and writers may ask about it, on subjects that name the table. */
export interface TableProtocol {
  describe: { request: null; reply: TableDescriptor };
  /** Creates the missing partitions for a write, or none if one is not allowed. */
  partitions: { request: { readonly partitions: readonly string[][] }; reply: TableDescriptor };
}

export function tableAddress(table: TableName): Address<TableProtocol> {
  return addressOf('table', table.database, table.name);
}

export interface AllocatorProtocol {
  /** Hands out `count` ids from `first`, which nobody else ever gets. Fewer, or none, near the type's maximum. */
  reserve: { request: { readonly count: number }; reply: { readonly first: bigint; readonly count: number } };
}

/** Branches and staging tables draw from their table's counter, so their rows can take the place of its own. */
export function allocatorAddress(table: TableDescriptor): Address<AllocatorProtocol> {
  return addressOf('allocator', table.database, rootName(table).name, table.root ?? lineageOf(table));
}

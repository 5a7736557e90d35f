import { randomUUID } from 'node:crypto';
import type { ActorContext } from '@millrace/actor';
import { retrying, throwIfStopped } from '@millrace/async';
import { catalogAddress, type PartitionFilter } from '@millrace/bus';
import {
  allPartitions,
  hasCode,
  isLocked,
  MillraceError,
  matchesPartition,
  type PartialRow,
  partitionIdentity,
  qualifiedName,
  roleOf,
  TableCodec,
  type TableDescriptor,
  type Write,
  wholeTablePartition,
} from '@millrace/model';
import type { BucketEnvironment } from './environment.js';

const catalogDeadlineMs = 15_000;

/** A partition's id, why it cannot be created, or undefined when it does not exist and the row would not create it. */
export type RowPartition = number | MillraceError | undefined;

/**
 * The descriptor that a bucket works under. Partitions come and go while the actor runs. Any other change retires it,
 * so that one activation of an actor has one schema and one set of options.
 */
export class TableView {
  codec: TableCodec;

  constructor(
    table: TableDescriptor,
    private readonly environment: BucketEnvironment,
    private readonly context: ActorContext,
  ) {
    this.codec = TableCodec.of(table);
  }

  get table(): TableDescriptor {
    return this.codec.table;
  }

  /** Follows the node's catalog. Returns whether a partition went away. */
  follow(): boolean {
    const { table } = this;
    const latest = this.environment.tables.tableById(table.id);
    if (latest === table) return false;
    const isSame = latest?.schemas.length === table.schemas.length && sameRules(latest, table);
    if (!latest || !isSame) {
      this.context.retire();
      return false;
    }
    this.codec = TableCodec.of(latest);
    return table.partitions.some(({ id }) => !this.codec.hasPartition(id));
  }

  /** Makes sure that the bucket knows what the sender of a request knew. */
  async reach(revision: number): Promise<void> {
    if (revision > this.table.revision) await this.environment.tables.sync();
    throwIfStopped(this.context.signal);
    if (revision > this.table.revision) {
      throw new MillraceError('BAD_REQUEST', `table ${qualifiedName(this.table)} has no revision ${revision}`);
    }
  }

  /** Throws unless the catalog lets this writer change the table. */
  async checkWriter(writer: string): Promise<void> {
    const { tables } = this.environment;
    if (!tables.writersOf(this.table).refusalOf(writer)) return;
    // The writer's node may have seen a change of the catalog first.
    await tables.sync();
    const refusal = tables.writersOf(this.table).refusalOf(writer);
    if (refusal) throw refusal;
  }

  /** Writes to a locked partition wait with their senders, who try again. */
  checkUnlocked(writes: readonly Write[], partitions: readonly RowPartition[]): void {
    const lock = this.table.lake?.seal;
    if (!lock) return;
    const isHeld = ({ row }: Write, index: number): boolean =>
      !(partitions[index] instanceof MillraceError) && isLocked(lock, this.codec.partitionValues(row));
    if (writes.some(isHeld))
      throw new MillraceError('UNAVAILABLE', `the rows of ${qualifiedName(this.table)} are being replaced`);
  }

  /** Finds the partition of each row, first creating those that rows for which `creates` holds are missing. */
  async findPartitions(writes: readonly Write[], creates: (index: number) => boolean): Promise<RowPartition[]> {
    if (this.table.partitionKey.length === 0) return new Array<RowPartition>(writes.length).fill(wholeTablePartition);
    const partitions = writes.map(({ row }) => this.#partitionOf(row));
    const missing = new Map<string, string[]>();
    writes.forEach((write, index) => {
      if (partitions[index] !== undefined || !creates(index)) return;
      const values = this.codec.partitionValues(write.row);
      missing.set(partitionIdentity(values), values);
    });
    if (missing.size === 0) return partitions;
    const refusals = await this.#create([...missing.values()]);
    return writes.map(({ row }, index) => {
      const partition = partitions[index] ?? this.#partitionOf(row);
      if (partition !== undefined || !creates(index)) return partition;
      const refusal = refusals.get(partitionIdentity(this.codec.partitionValues(row)));
      if (refusal) return refusal;
      throw new MillraceError('UNAVAILABLE', 'a partition was dropped while it was being written');
    });
  }

  /** The ids of the partitions that a filter selects, rising. */
  partitionIds(filter: PartitionFilter | undefined, withArchived = false): number[] {
    const { partitionKey } = this.table;
    const partitions = withArchived ? allPartitions(this.table) : this.table.partitions;
    if (partitionKey.length === 0) return [wholeTablePartition];
    const exact = new Set(filter?.filter(isComplete).map(partitionIdentity));
    const patterns = filter?.filter((pattern) => !isComplete(pattern));
    return partitions
      .filter(({ values }) => matchesPartition(patterns, values) || exact.has(partitionIdentity(values)))
      .map(({ id }) => id)
      .sort((left, right) => left - right);
  }

  #partitionOf(row: PartialRow): RowPartition {
    try {
      return this.codec.partitionOf(row);
    } catch (error) {
      return MillraceError.from(error, 'BAD_REQUEST');
    }
  }

  /** The catalog creates all or none, so a refused list is halved until each refusal has its partition. */
  async #create(partitions: string[][]): Promise<Map<string, MillraceError>> {
    const { caller, tables } = this.environment;
    const { database, name } = this.table;
    const change = {
      id: randomUUID(),
      command: { kind: 'ensure-partitions', table: { database, name }, partitions },
    } as const;
    try {
      await retrying({ deadlineMs: catalogDeadlineMs, signal: this.context.signal }, (timeoutMs) =>
        caller.call(catalogAddress, 'change', change, timeoutMs),
      );
      await tables.sync();
      return new Map();
    } catch (error) {
      if (!hasCode(error, 'INVALID_PARTITION', 'LIMIT_EXCEEDED')) throw error;
      if (partitions.length === 1 || hasCode(error, 'LIMIT_EXCEEDED')) {
        return new Map(partitions.map((values) => [partitionIdentity(values), error as MillraceError]));
      }
      const half = partitions.length >> 1;
      return new Map([
        ...(await this.#create(partitions.slice(0, half))),
        ...(await this.#create(partitions.slice(half))),
      ]);
    }
  }
}

function isComplete(pattern: readonly (string | null)[]): pattern is readonly string[] {
  return !pattern.includes(null);
}

function sameRules(left: TableDescriptor, right: TableDescriptor): boolean {
  const rules = (table: TableDescriptor): string =>
    JSON.stringify([table.name, roleOf(table), table.options, table.expiredUntil]);
  return rules(left) === rules(right);
}

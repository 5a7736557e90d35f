import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { type CatalogCommand, type CatalogObject, isHistoryPinned, purgeSubject } from '@millrace/bus';
import {
  branchOf,
  branchTableName,
  checkName,
  currentSchema,
  defaultDatabase,
  generationOf,
  generationsOf,
  isToken,
  lineageOf,
  MillraceError,
  partitionIdentity,
  qualifiedName,
  quoted,
  roleOf,
  rootName,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';
import {
  alterTable,
  checkNewPartition,
  defineTable,
  lakeSettings,
  partitionMatcher,
  partitionName,
  partitionValues,
} from '@millrace/schema';
import type { ClusterContext } from '../context.js';
import { eventsStream, rejectedStream } from '../stores.js';
import { type CatalogEntry, databaseKey, encodeEntry, entryKey } from './entries.js';
import {
  afterLakeStep,
  checkAlterable,
  checkNotArchived,
  checkUnsealed,
  forked,
  rolled,
  withTiering,
} from './lake-rules.js';
import type { CatalogReplica } from './replica.js';
import { checkUnused, checkUsedColumns, newDescriptor, redefined, rescaled, withPartitions } from './table-rules.js';
import { createLogs, deleteLogs } from './table-storage.js';

type Command<Kind extends CatalogCommand['kind']> = CatalogCommand & { kind: Kind };

/**
 * Carries out one catalog command against a replica that is up to date. Each write is a compare-and-set, so a deposed
 * catalog actor can overwrite nothing.
 */
export class CommandRun {
  readonly notices: string[] = [];
  /** Tables whose storage is to be deleted once every node knows that they are gone. */
  readonly #dropped: TableDescriptor[] = [];
  readonly #catalog: CatalogReplica;

  constructor(private readonly cluster: ClusterContext) {
    this.#catalog = cluster.catalog;
  }

  run(command: CatalogCommand): Promise<void> {
    switch (command.kind) {
      case 'create-database':
        return this.#createDatabase(command);
      case 'drop-database':
        return this.#dropDatabase(command);
      case 'create-table':
        return this.#createTable(command);
      case 'drop-table':
        return this.#dropTable(command);
      case 'alter-table':
        return this.#alterTable(command);
      case 'add-partition':
        return this.#addPartition(command);
      case 'drop-partition':
        return this.#dropPartitions(command);
      case 'ensure-partitions':
        return this.#ensurePartitions(command);
      case 'roll-partitions':
        return this.#putTable(this.#rolled(this.#catalog.require(command.table)));
      case 'rescale':
        return this.#rescale(command);
      case 'lake':
        return this.#putTable(
          afterLakeStep(this.#catalog.require(command.table), command.step, this.cluster.clock.now()),
        );
      case 'fork-table':
        return this.#forkTable(command);
      case 'put-object':
        return this.#putObject(command);
      case 'drop-object':
        return this.#dropObject(command);
    }
  }

  /** What this leaves behind after a failure or during a backup, housekeeping removes. */
  async deleteDroppedStorage(): Promise<void> {
    const { bus, logger } = this.cluster;
    for (const table of this.#dropped.splice(0)) {
      try {
        if (!(await isHistoryPinned(bus))) await deleteLogs(bus, table);
        if (table.owner !== undefined || roleOf(table) === 'retired' || roleOf(table) === 'next') continue;
        await purgeSubject(bus, eventsStream(bus), bus.subjects.table('events', table));
        await purgeSubject(bus, rejectedStream(bus), bus.subjects.table('dead', table));
      } catch (error) {
        logger.warn('the storage of a dropped table was not all deleted', { table: qualifiedName(table), error });
      }
    }
  }

  async #createDatabase({ database, ifNotExists }: Command<'create-database'>): Promise<void> {
    checkName('database', database.name);
    if (!this.#catalog.database(database.name))
      await this.#put(databaseKey(database.name), { kind: 'database', database });
    else if (!ifNotExists)
      throw new MillraceError('ALREADY_EXISTS', `database ${quoted(database.name)} already exists`);
  }

  async #dropDatabase({ name, ifExists, cascade }: Command<'drop-database'>): Promise<void> {
    if (ifExists && !this.#catalog.database(name)) return;
    this.#catalog.requireDatabase(name);
    if (name === defaultDatabase) throw new MillraceError('UNSUPPORTED', "the database 'default' cannot be dropped");
    const tables = this.#catalog.tables().filter((table) => table.database === name);
    const objects = this.#catalog.objects().filter((object) => object.database === name);
    const first = tables.find((table) => table.owner === undefined) ?? objects[0];
    if (first && !cascade) {
      throw new MillraceError(
        'DATABASE_NOT_EMPTY',
        `database ${quoted(name)} holds ${first.name}; add CASCADE to drop it all`,
      );
    }
    const outsiders = this.#catalog.objects().filter((object) => object.database !== name);
    for (const table of tables) checkUnused(table, outsiders);
    for (const object of objects) await this.#put(entryKey(object.kind, object), undefined);
    for (const table of tables) await this.#removeTable(table);
    await this.#put(databaseKey(name), undefined);
  }

  async #createTable({ table: name, spec, ifNotExists, internal }: Command<'create-table'>): Promise<void> {
    if (!internal || !isToken(name.name)) checkName('table', name.name);
    this.#catalog.requireDatabase(name.database);
    if (this.#catalog.entry(entryKey('table', name))) {
      if (ifNotExists) return;
      throw new MillraceError('ALREADY_EXISTS', `table ${quoted(qualifiedName(name))} already exists`);
    }
    const { definition, notices } = defineTable(spec, { replicas: this.cluster.replicas });
    const described = newDescriptor(name, newTableId(), definition);
    const placed = internal && { owner: internal.owner, firstSlot: internal.firstSlot ?? described.firstSlot };
    const table = this.#rolled({ ...described, ...placed });
    this.notices.push(...notices);
    this.#checkLakeOptions(table);
    await createLogs(this.cluster.bus, table);
    await this.#putTable(table);
  }

  async #dropTable({ table: name, ifExists }: Command<'drop-table'>): Promise<void> {
    if (ifExists && !this.#catalog.entry(entryKey('table', name))) return;
    const table = this.#catalog.require(name);
    const family = [...this.#catalog.tables().filter(({ root }) => root === lineageOf(table)), table];
    for (const each of family) checkUnused(each, this.#catalog.objects());
    const branch = branchOf(table);
    const reader = this.#catalog.tables().find((each) => branch !== undefined && this.#fallbackOf(each) === table);
    if (reader) {
      throw new MillraceError(
        'IN_USE',
        `branch ${quoted(branch ?? '')} is the 'scan.fallback-branch' of ${reader.name}; reset that first`,
      );
    }
    if (this.#catalog.object('refresh', table)) await this.#put(entryKey('refresh', table), undefined);
    for (const each of family) await this.#removeTable(each);
  }

  async #forkTable({ table, fork: name }: Command<'fork-table'>): Promise<void> {
    if (this.#catalog.peek(name)) throw new MillraceError('ALREADY_EXISTS', `${quoted(name.name)} already exists`);
    const fork = this.#rolled(forked(this.#catalog.require(table), name, newTableId()));
    await createLogs(this.cluster.bus, fork);
    await this.#putTable(fork);
  }

  #fallbackOf(table: TableDescriptor): TableDescriptor | undefined {
    const { fallbackBranch } = lakeSettings(table);
    const isNamed = fallbackBranch !== undefined && isToken(fallbackBranch) && fallbackBranch !== branchOf(table);
    return isNamed ? this.#catalog.peek(branchTableName(rootName(table), fallbackBranch)) : undefined;
  }

  #checkLakeOptions(table: TableDescriptor): void {
    const { isEnabled, fallbackBranch } = lakeSettings(table);
    if (isEnabled && !this.cluster.lake)
      this.notices.push(`${table.name} is not tiered until the nodes are started with --lake`);
    if (fallbackBranch === undefined || this.#fallbackOf(table)) return;
    const fault = `names ${quoted(fallbackBranch)}, which is no other branch of ${rootName(table).name}`;
    throw new MillraceError('INVALID_OPTION', `option 'scan.fallback-branch' ${fault}`);
  }

  async #alterTable({ table: name, alterations }: Command<'alter-table'>): Promise<void> {
    const table = this.#catalog.require(name);
    const { definition, notices } = alterTable(table, alterations);
    checkUsedColumns(table, definition, this.#catalog.objects());
    this.notices.push(...notices);
    const nextId = newTableId();
    const altered = redefined(table, definition, nextId, this.cluster.clock.now());
    checkAlterable(table, altered);
    this.#checkLakeOptions(altered);
    const next = generationOf(altered, nextId);
    if (next) await createLogs(this.cluster.bus, next);
    await this.#putTable(this.#rolled(altered));
  }

  async #rescale({ table: name, step, generation, handover }: Command<'rescale'>): Promise<void> {
    const table = this.#catalog.require(name);
    const isUsed = this.#catalog.objects().some(({ uses }) => uses.some(({ tableId }) => tableId === generation));
    if (step === 'remove' && isUsed) return;
    const next = rescaled(table, step, generation, this.cluster.clock.now(), handover);
    await this.#putTable(next);
    this.#dropped.push(...generationsOf(table).filter(({ id }) => !generationOf(next, id)));
  }

  async #addPartition({ table: name, spec, lenient }: Command<'add-partition' | 'drop-partition'>): Promise<void> {
    const table = this.#catalog.require(name);
    const values = partitionValues(table, spec);
    const next = withPartitions(table, [values], []);
    if (next === table) {
      if (lenient) return;
      throw new MillraceError(
        'ALREADY_EXISTS',
        `partition ${partitionName(table, values)} of ${table.name} already exists`,
      );
    }
    checkNotArchived(table, [values]);
    checkNewPartition(table, values, this.cluster.clock.now());
    await this.#putTable(next);
  }

  async #dropPartitions({ table: name, spec, lenient }: Command<'add-partition' | 'drop-partition'>): Promise<void> {
    const table = this.#catalog.require(name);
    const matches = partitionMatcher(table, spec);
    checkUnsealed(table);
    const ids = [...(table.archived ?? []), ...table.partitions]
      .filter(({ values }) => matches(values))
      .map(({ id }) => id);
    if (ids.length === 0 && !lenient) {
      const named = spec.map(([column, value]) => `${column}=${value}`).join('/');
      throw new MillraceError('PARTITION_NOT_FOUND', `partition ${quoted(named)} of ${table.name} does not exist`);
    }
    await this.#putTable(withPartitions(table, [], ids));
  }

  async #ensurePartitions({ table: name, partitions }: Command<'ensure-partitions'>): Promise<void> {
    const table = this.#catalog.require(name);
    const known = new Set(table.partitions.map(({ values }) => partitionIdentity(values)));
    const columns = table.partitionKey.map(
      (id) => currentSchema(table).columns.find((column) => column.id === id)?.name ?? '',
    );
    const missing = partitions
      .filter((values) => !known.has(partitionIdentity(values)))
      .map((values) =>
        partitionValues(
          table,
          Array.from(values, (value, index) => [columns[index] ?? '', String(value)]),
        ),
      );
    checkNotArchived(table, missing);
    for (const values of missing) checkNewPartition(table, values, this.cluster.clock.now());
    await this.#putTable(withPartitions(table, missing, []));
  }

  async #putObject({ object, ifExists }: Command<'put-object'>): Promise<void> {
    checkName(object.kind, object.name);
    this.#catalog.requireDatabase(object.database);
    const key = entryKey(object.kind, object);
    const old = this.#catalog.entry(key);
    if (old && ifExists === 'keep') return;
    if (ifExists === 'update' && !(old?.kind === 'object' && isDeepStrictEqual(old.object.uses, object.uses))) return;
    if (old && (ifExists === 'fail' || old.kind !== 'object')) {
      const kind = old.kind === 'object' ? object.kind : 'table';
      throw new MillraceError('ALREADY_EXISTS', `${kind} ${quoted(qualifiedName(object))} already exists`);
    }
    for (const { tableId, columns } of object.uses) {
      const table = this.#catalog.tableById(tableId);
      if (!table || !columns.every((id) => currentSchema(table).columns.some((column) => column.id === id))) {
        throw new MillraceError('TABLE_NOT_FOUND', `a table or column that ${object.name} uses has just been dropped`);
      }
    }
    this.#checkNotRetired(object, old?.kind === 'object' ? old.object : undefined);
    await this.#put(key, { kind: 'object', object });
  }

  /** Retired buckets are kept up to date only for the jobs that used them when they were retired. */
  #checkNotRetired(object: CatalogObject, old: CatalogObject | undefined): void {
    for (const { tableId } of object.uses) {
      const table = this.#catalog.tableById(tableId);
      if (!table || roleOf(table) !== 'retired' || old?.uses.some((use) => use.tableId === tableId)) continue;
      throw new MillraceError('IN_USE', `the bucket count of ${qualifiedName(table)} has just changed; try again`);
    }
  }

  async #dropObject({ object, ifExists }: Command<'drop-object'>): Promise<void> {
    if (this.#catalog.object(object.kind, object)) await this.#put(entryKey(object.kind, object), undefined);
    else if (!ifExists) throw objectNotFound(object.kind, object);
  }

  #rolled(table: TableDescriptor): TableDescriptor {
    const { lake, clock } = this.cluster;
    return rolled(withTiering(table, lake !== undefined), clock.now());
  }

  async #putTable(table: TableDescriptor): Promise<void> {
    if (table !== this.#catalog.peek(table)) await this.#put(entryKey('table', table), { kind: 'table', table });
  }

  async #removeTable(table: TableDescriptor): Promise<void> {
    await this.#put(entryKey('table', table), undefined);
    this.#dropped.push(...generationsOf(table));
  }

  async #put(key: string, entry: CatalogEntry | undefined): Promise<void> {
    const { stores, bus } = this.cluster;
    const value = entry && encodeEntry(entry);
    if (value && value.length > bus.payloadBytesMax) {
      throw new MillraceError('LIMIT_EXCEEDED', `the catalog entry ${key} would exceed ${bus.payloadBytesMax} bytes`);
    }
    await this.#catalog.reach(await stores.catalog.replace(key, value, this.#catalog.revisionOf(key)));
  }
}

function newTableId(): string {
  return randomBytes(8).toString('hex');
}

export function objectNotFound(kind: CatalogObject['kind'], name: TableName): MillraceError {
  const code = (
    {
      view: 'TABLE_NOT_FOUND',
      function: 'FUNCTION_NOT_FOUND',
      job: 'JOB_NOT_FOUND',
      refresh: 'TABLE_NOT_FOUND',
    } as const
  )[kind];
  return new MillraceError(code, `${kind} ${quoted(qualifiedName(name))} does not exist`);
}

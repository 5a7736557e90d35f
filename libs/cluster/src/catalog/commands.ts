import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { CatalogCommand, CatalogObject } from '@millrace/bus';
import {
  branchOf,
  branchTableName,
  checkName,
  currentSchema,
  defaultDatabase,
  generationOf,
  generationsOf,
  isRescaling,
  isToken,
  lineageOf,
  MillraceError,
  partitionIdentity,
  qualifiedName,
  quoted,
  roleOf,
  rootName,
  stagedAt,
  type TableDefinition,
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
import { PendingCatalog } from './contents.js';
import { type CatalogWrite, databaseKey, entryKey } from './entries.js';
import {
  afterLakeStep,
  checkAlterable,
  checkNotArchived,
  checkUnlocked,
  forked,
  rolled,
  withTiering,
} from './lake-rules.js';
import { checkUnused, checkUsedColumns, newDescriptor, redefined, rescaled, withPartitions } from './table-rules.js';

type Command<Kind extends CatalogCommand['kind']> = CatalogCommand & { kind: Kind };

/** Works out what catalog commands change. Each sees what those before it did, and nothing is stored. */
export class CommandRun {
  readonly notices: string[] = [];
  /** Generations of buckets whose logs must exist before the change is stored. */
  readonly created: TableDescriptor[] = [];
  /** Those whose storage is to be deleted once every node knows that they are gone. */
  readonly dropped: TableDescriptor[] = [];
  readonly #catalog: PendingCatalog;

  constructor(private readonly cluster: Pick<ClusterContext, 'catalog' | 'clock' | 'lake' | 'replicas'>) {
    this.#catalog = new PendingCatalog(cluster.catalog);
  }

  get writes(): CatalogWrite[] {
    return this.#catalog.writes();
  }

  run(command: CatalogCommand): void {
    // During an upgrade it may come from a node of a later release.
    if (!Object.hasOwn(this.#handlers, command.kind))
      throw new MillraceError(
        'UNSUPPORTED',
        `the node that changes the catalog cannot ${command.kind}; upgrade every node`,
      );
    (this.#handlers[command.kind] as (command: CatalogCommand) => void)(command);
  }

  readonly #handlers: { [Kind in CatalogCommand['kind']]: (command: Command<Kind>) => void } = {
    'create-database': (command) => this.#createDatabase(command),
    'drop-database': (command) => this.#dropDatabase(command),
    'create-table': (command) => this.#createTable(command),
    'rename-table': (command) => this.#renameTable(command),
    'redefine-table': (command) => this.#redefineTable(command),
    'drop-table': (command) => this.#dropTable(command),
    'alter-table': (command) => this.#alterTable(command),
    'add-partition': (command) => this.#addPartition(command),
    'drop-partition': (command) => this.#dropPartitions(command),
    'ensure-partitions': (command) => this.#ensurePartitions(command),
    'roll-partitions': (command) => this.#putTable(this.#rolled(this.#catalog.require(command.table))),
    rescale: (command) => this.#rescale(command),
    lake: (command) =>
      this.#putTable(afterLakeStep(this.#catalog.require(command.table), command.step, this.cluster.clock.now())),
    'fork-table': (command) => this.#forkTable(command),
    'put-object': (command) => this.#putObject(command),
    'drop-object': (command) => this.#dropObject(command),
  };

  #createDatabase({ database, ifNotExists }: Command<'create-database'>): void {
    checkName('database', database.name);
    if (!this.#catalog.database(database.name))
      this.#catalog.put(databaseKey(database.name), { kind: 'database', database });
    else if (!ifNotExists)
      throw new MillraceError('ALREADY_EXISTS', `database ${quoted(database.name)} already exists`);
  }

  #dropDatabase({ name, ifExists, cascade }: Command<'drop-database'>): void {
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
    for (const object of objects) this.#catalog.put(entryKey(object.kind, object), undefined);
    for (const table of tables) this.#removeTable(table);
    this.#catalog.put(databaseKey(name), undefined);
  }

  #createTable({ table: name, spec, ifNotExists, internal, id = newTableId() }: Command<'create-table'>): void {
    if (!internal || !isToken(name.name)) checkName('table', name.name);
    this.#catalog.requireDatabase(name.database);
    if (ifNotExists && this.#catalog.entry(entryKey('table', name))) return;
    this.#checkFree(name);
    const { definition, notices } = defineTable(spec, { replicas: this.cluster.replicas });
    const described = newDescriptor(name, id, definition);
    const placed = internal && { owner: internal.owner, firstSlot: internal.firstSlot ?? described.firstSlot };
    const table = this.#rolled({ ...described, ...placed });
    this.notices.push(...notices);
    if (!internal) this.#checkLakeOptions(table);
    this.created.push(table);
    this.#putTable(table);
  }

  #renameTable({ table: hidden, to }: Command<'rename-table'>): void {
    const { owner: _owner, ...table } = this.#catalog.require(hidden);
    checkName('table', to.name);
    this.#checkFree(to);
    const renamed = this.#rolled({ ...table, name: to.name, revision: table.revision + 1 });
    this.#checkLakeOptions(renamed);
    this.#catalog.put(entryKey('table', hidden), undefined);
    this.#putTable(renamed);
  }

  #redefineTable({ table: name, revision, definition }: Command<'redefine-table'>): void {
    const table = this.#catalog.require(name);
    if (table.revision !== revision || isRescaling(table))
      throw new MillraceError('IN_USE', `${qualifiedName(table)} is being changed`);
    // An overwrite that is under way would bring back rows of the old definition.
    for (const staging of this.#catalog.tables())
      if (staging.root === lineageOf(table) && stagedAt(staging) !== undefined) this.#removeTable(staging);
    this.#redefine(table, definition);
  }

  #dropTable({ table: name, ifExists, lineage }: Command<'drop-table'>): void {
    if (ifExists && !this.#catalog.entry(entryKey('table', name))) return;
    const table = this.#catalog.require(name);
    if (lineage !== undefined && lineage !== lineageOf(table)) {
      if (ifExists) return;
      throw new MillraceError('TABLE_NOT_FOUND', `table ${qualifiedName(table)} has been dropped`);
    }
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
    if (this.#catalog.object('refresh', table)) this.#catalog.put(entryKey('refresh', table), undefined);
    for (const each of family) this.#removeTable(each);
  }

  #forkTable({ table, fork: name }: Command<'fork-table'>): void {
    if (this.#catalog.peek(name)) throw new MillraceError('ALREADY_EXISTS', `${quoted(name.name)} already exists`);
    const fork = this.#rolled(forked(this.#catalog.require(table), name, newTableId()));
    this.created.push(fork);
    this.#putTable(fork);
  }

  #checkFree(name: TableName): void {
    if (!this.#catalog.entry(entryKey('table', name))) return;
    throw new MillraceError('ALREADY_EXISTS', `table ${quoted(qualifiedName(name))} already exists`);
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

  #alterTable({ table: name, alterations }: Command<'alter-table'>): void {
    const table = this.#catalog.require(name);
    const { definition, notices } = alterTable(table, alterations);
    this.notices.push(...notices);
    this.#redefine(table, definition);
  }

  #redefine(table: TableDescriptor, definition: TableDefinition): void {
    if (this.#catalog.object('swap', table))
      throw new MillraceError('IN_USE', `view ${qualifiedName(table)} is being replaced`);
    checkUsedColumns(table, definition, this.#catalog.objects());
    const nextId = newTableId();
    const altered = redefined(table, definition, nextId, this.cluster.clock.now());
    checkAlterable(table, altered);
    this.#checkLakeOptions(altered);
    const next = generationOf(altered, nextId);
    if (next) this.created.push(next);
    this.#putTable(this.#rolled(altered));
  }

  #rescale({ table: name, step, generation, handover }: Command<'rescale'>): void {
    const table = this.#catalog.require(name);
    const isUsed = this.#catalog.objects().some(({ uses }) => uses.some(({ tableId }) => tableId === generation));
    if (step === 'remove' && isUsed) return;
    const next = rescaled(table, step, generation, this.cluster.clock.now(), handover);
    this.#putTable(next);
    this.dropped.push(...generationsOf(table).filter(({ id }) => !generationOf(next, id)));
  }

  #addPartition({ table: name, spec, lenient }: Command<'add-partition' | 'drop-partition'>): void {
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
    this.#putTable(next);
  }

  #dropPartitions({ table: name, spec, lenient }: Command<'add-partition' | 'drop-partition'>): void {
    const table = this.#catalog.require(name);
    const matches = partitionMatcher(table, spec);
    checkUnlocked(table);
    const ids = [...(table.archived ?? []), ...table.partitions]
      .filter(({ values }) => matches(values))
      .map(({ id }) => id);
    if (ids.length === 0 && !lenient) {
      const named = spec.map(([column, value]) => `${column}=${value}`).join('/');
      throw new MillraceError('PARTITION_NOT_FOUND', `partition ${quoted(named)} of ${table.name} does not exist`);
    }
    this.#putTable(withPartitions(table, [], ids));
  }

  #ensurePartitions({ table: name, partitions }: Command<'ensure-partitions'>): void {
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
    this.#putTable(withPartitions(table, missing, []));
  }

  #putObject({ object, ifExists }: Command<'put-object'>): void {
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
    this.#catalog.put(key, { kind: 'object', object });
  }

  /** Retired buckets are kept up to date only for the jobs that used them when they were retired. */
  #checkNotRetired(object: CatalogObject, old: CatalogObject | undefined): void {
    for (const { tableId } of object.uses) {
      const table = this.#catalog.tableById(tableId);
      if (!table || roleOf(table) !== 'retired' || old?.uses.some((use) => use.tableId === tableId)) continue;
      throw new MillraceError('IN_USE', `the bucket count of ${qualifiedName(table)} has just changed; try again`);
    }
  }

  #dropObject({ object, ifExists, using }: Command<'drop-object'>): void {
    const found = this.#catalog.object(object.kind, object);
    const isMeant = using === undefined || found?.uses.some(({ tableId }) => tableId === using);
    if (found && isMeant) this.#catalog.put(entryKey(object.kind, object), undefined);
    else if (!ifExists) throw objectNotFound(object.kind, object);
  }

  #rolled(table: TableDescriptor): TableDescriptor {
    const { lake, clock } = this.cluster;
    return rolled(withTiering(table, lake !== undefined), clock.now());
  }

  #putTable(table: TableDescriptor): void {
    if (table !== this.#catalog.peek(table)) this.#catalog.put(entryKey('table', table), { kind: 'table', table });
  }

  #removeTable(table: TableDescriptor): void {
    this.#catalog.put(entryKey('table', table), undefined);
    this.dropped.push(...generationsOf(table));
  }
}

export function newTableId(): string {
  return randomBytes(8).toString('hex');
}

export function objectNotFound(kind: CatalogObject['kind'], name: TableName): MillraceError {
  const code = (
    {
      view: 'TABLE_NOT_FOUND',
      function: 'FUNCTION_NOT_FOUND',
      job: 'JOB_NOT_FOUND',
      refresh: 'TABLE_NOT_FOUND',
      swap: 'TABLE_NOT_FOUND',
    } as const
  )[kind];
  return new MillraceError(code, `${kind} ${quoted(qualifiedName(name))} does not exist`);
}

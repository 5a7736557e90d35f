/*
 * How a filled staging table becomes a materialized view, in one transaction of the catalog.
 *
 * A view that keeps its key keeps its table, and a swap then copies the difference into that. Otherwise the staging
 * table takes the view's name, and the old table is dropped. The views that read it are then replaced with it.
 */
import { isDeepStrictEqual } from 'node:util';
import type { CatalogCommand, CatalogObject } from '@millrace/bus';
import { type CatalogReplica, checkUsedColumns, jobWriter, maintainerOf } from '@millrace/cluster';
import {
  archivedPartitions,
  generationOf,
  lineageOf,
  MillraceError,
  qualifiedName,
  type TableDefinition,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';
import { redefineTable, redefinitionFault } from '@millrace/schema';
import { type TableId, tableIdOf } from '../job-plan.js';
import { removalOf } from '../jobs/control.js';
import { appendOnlyReader } from '../jobs/history.js';
import { type Job, jobOf, jobsOf, latestOf, sourcesOf } from '../jobs/record.js';
import { withSink, withSources } from './retarget.js';
import { type Swap, swapFormatVersion } from './swap.js';

/** What keeps the new view equal to its query: the job that has filled the staging table, or a schedule. */
export type Maintainer = { readonly job: Job } | { readonly scheduleFor: (table: TableDescriptor) => CatalogObject };

export interface Replacement {
  readonly name: TableName;
  readonly staging: TableDescriptor;
  readonly maintainer: Maintainer;
  /** For a view that is built again from its own statement: the job and the definition that it must still have. */
  readonly rebuilds?: { readonly retired: Job; readonly view: TableDescriptor };
}

/** The jobs that follow a view or look rows up in it. */
export function usersOf(catalog: CatalogReplica, view: TableDescriptor): Job[] {
  const maintainer = maintainerOf(catalog, view);
  return jobsOf(catalog).filter(
    (job) => job !== maintainer && job.uses.some(({ tableId }) => generationOf(view, tableId)),
  );
}

/** Why the view's own table cannot take the rows of `staging` as a difference; undefined if it can. */
export function keepingFault(
  catalog: CatalogReplica,
  view: TableDescriptor,
  staging: TableDescriptor,
): string | undefined {
  if (archivedPartitions(view).length > 0) return 'some of its partitions are only in the lake';
  const appender = appendOnlyReader({ catalog }, view);
  const isRead = jobsOf(catalog).some(({ value }) =>
    sourcesOf(value.plan).some(({ table }) => table.id === staging.id),
  );
  return (
    redefinitionFault(view, staging) ??
    (appender && `job ${qualifiedName(appender)} reads it as append-only`) ??
    (isRead ? 'other views have been built on its new table' : undefined)
  );
}

/** What the view's own table must become, if it can stay. Throws if a job that uses it and is not `retired` could not go on. */
export function keptDefinition(
  catalog: CatalogReplica,
  view: TableDescriptor,
  staging: TableDescriptor,
  retired: readonly Job[],
): TableDefinition | undefined {
  if (!maintainerOf(catalog, view))
    throw new MillraceError('ALREADY_EXISTS', `${qualifiedName(view)} is a table, not a materialized view`);
  const users = usersOf(catalog, view).filter(
    (job) => !retired.some(({ value }) => value.state.id === job.value.state.id),
  );
  const fault = keepingFault(catalog, view, staging);
  const definition = fault === undefined ? redefineTable(view, staging) : undefined;
  const [user] = users;
  if (definition) checkUsedColumns(view, definition, users);
  else if (user) {
    const why = `job ${qualifiedName(user)} uses it and could not be given the difference, since ${fault}`;
    const remedy = user.value.origin.isView ? 'resume or drop that view first' : 'stop that job first';
    throw new MillraceError('IN_USE', `view ${qualifiedName(view)} cannot be replaced: ${why}; ${remedy}`);
  }
  return definition;
}

/** Each of `all` comes after those whose staging tables its job reads. */
export function replacementOf(catalog: CatalogReplica, all: readonly Replacement[]): CatalogCommand[] {
  const rebuilt = all.flatMap((each) => each.rebuilds ?? []);
  const definitionOf = ({ id, options, schemas, computed }: TableDescriptor): unknown => [
    id,
    options,
    schemas,
    computed,
  ];
  for (const { retired, view } of rebuilt) {
    const isRunning = latestOf(catalog, retired)?.value.isPaused === false;
    if (!isRunning || !isDeepStrictEqual(definitionOf(catalog.require(view)), definitionOf(view)))
      throw new MillraceError('IN_USE', `view ${qualifiedName(view)} was changed while it was being built again`);
  }
  const retired = rebuilt.map((each) => each.retired);
  // The old jobs all go first, since a table cannot be dropped while one uses it.
  const [released, published]: [CatalogCommand[], CatalogCommand[]] = [[], []];
  const renamed = (table: TableId): TableId => ({
    ...table,
    ...all.find(({ staging }) => staging.id === table.id)?.name,
  });
  for (const { name, staging, maintainer } of all) {
    const old = catalog.peek(name);
    const definition = old && keptDefinition(catalog, old, staging, retired);
    released.push(...(old ? retirementOf(catalog, old) : []), ...releaseOf(maintainer));
    if (!old || !definition) {
      if (old) published.push({ kind: 'drop-table', table: name, lineage: lineageOf(old), ifExists: false });
      published.push(
        { kind: 'rename-table', table: tableIdOf(staging), to: name },
        putting(maintaining(maintainer, { ...staging, ...name }, renamed)),
      );
      continue;
    }
    // A swap cannot be taken back, so a view that has no room for the new partitions must be refused before it.
    const partitions = (catalog.tableById(staging.id) ?? staging).partitions.map(({ values }) => [...values]);
    published.push(
      { kind: 'redefine-table', table: name, revision: old.revision, definition },
      { kind: 'ensure-partitions', table: name, partitions },
      putting(swapInto(old, staging, maintainer)),
      putting(maintaining(maintainer, { ...old, ...definition }, renamed)),
    );
  }
  return [...released, ...published];
}

function putting(object: CatalogObject): CatalogCommand {
  return { kind: 'put-object', object, ifExists: 'fail' };
}

/** Ends the old view's job, or its schedule. */
function retirementOf(catalog: CatalogReplica, view: TableDescriptor): CatalogCommand[] {
  const maintainer = maintainerOf(catalog, view);
  if (maintainer?.kind === 'job') return removalOf(maintainer as Job, false);
  return [
    { kind: 'drop-object', object: { kind: 'refresh', database: view.database, name: view.name }, ifExists: false },
  ];
}

/** The new job gives up the name that it had so far, and keeps its state. */
function releaseOf(maintainer: Maintainer): CatalogCommand[] {
  if (!('job' in maintainer)) return [];
  const { database, name, value } = maintainer.job;
  return [{ kind: 'drop-object', object: { kind: 'job', database, name }, using: value.state.id, ifExists: false }];
}

function maintaining(
  maintainer: Maintainer,
  view: TableDescriptor,
  renamed: (table: TableId) => TableId,
): CatalogObject {
  if (!('job' in maintainer)) return maintainer.scheduleFor(view);
  const { value } = maintainer.job;
  const { reader: _reader, replaces: _replaces, ...origin } = value.origin;
  const plan = withSink(withSources(value.plan, renamed), view);
  return jobOf(view, { ...value, origin: { ...origin, isView: true }, plan });
}

function swapInto(view: TableDescriptor, staging: TableDescriptor, maintainer: Maintainer): Swap {
  const job = 'job' in maintainer ? maintainer.job.value : undefined;
  const writers = (job?.plan.stages ?? []).flatMap(({ actors, next }, stage) =>
    job && !next ? Array.from({ length: actors }, (_, actor) => jobWriter(job.state.id, stage, actor)) : [],
  );
  return {
    kind: 'swap',
    database: view.database,
    name: view.name,
    value: { version: swapFormatVersion, id: `swap:${staging.id}`, staging: tableIdOf(staging), writers },
    uses: [view, staging].map(({ id }) => ({ tableId: id, columns: [] })),
  };
}

/*
 * How a filled staging table becomes a materialized view, in one transaction of the catalog.
 *
 * A view that keeps its key keeps its table, and a swap then copies the difference into that. Otherwise the staging
 * table takes the view's name, and the old table is dropped.
 */
import type { CatalogCommand, CatalogObject } from '@millrace/bus';
import { type CatalogReplica, checkUsedColumns, jobWriter, maintainerOf } from '@millrace/cluster';
import {
  archivedPartitions,
  currentSchema,
  generationOf,
  lineageOf,
  MillraceError,
  qualifiedName,
  type TableDefinition,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';
import { redefineTable, redefinitionFault } from '@millrace/schema';
import { type JobPlan, type Step, tableIdOf } from '../job-plan.js';
import { removalOf } from '../jobs/control.js';
import { appendOnlyReader } from '../jobs/history.js';
import { type Job, jobOf, jobsOf } from '../jobs/record.js';
import { type Swap, swapFormatVersion } from './swap.js';

/** What keeps the new view equal to its query: the job that has filled the staging table, or a schedule. */
export type Maintainer = { readonly job: Job } | { readonly scheduleFor: (table: TableDescriptor) => CatalogObject };

/** What the view's own table must become, if it can stay. Throws if the jobs that read it could not go on. */
export function keptDefinition(
  catalog: CatalogReplica,
  view: TableDescriptor,
  wanted: TableDefinition,
): TableDefinition | undefined {
  const maintainer = maintainerOf(catalog, view);
  if (!maintainer)
    throw new MillraceError('ALREADY_EXISTS', `${qualifiedName(view)} is a table, not a materialized view`);
  const users = jobsOf(catalog).filter(
    (job) => job !== maintainer && job.uses.some(({ tableId }) => generationOf(view, tableId)),
  );
  const isArchived = archivedPartitions(view).length > 0;
  const fault = isArchived ? 'some of its partitions are only in the lake' : redefinitionFault(view, wanted);
  const definition = fault === undefined ? redefineTable(view, wanted) : undefined;
  const appender = definition && appendOnlyReader({ catalog }, view);
  if (appender) {
    const why = `job ${qualifiedName(appender)} reads it as append-only, and could not take its old rows back`;
    throw new MillraceError('IN_USE', `view ${qualifiedName(view)} cannot be replaced: ${why}; stop that job first`);
  }
  const [user] = users;
  if (definition) checkUsedColumns(view, definition, users);
  else if (user) {
    const why = `job ${qualifiedName(user)} uses it and could not be given the difference, since ${fault}`;
    throw new MillraceError('IN_USE', `view ${qualifiedName(view)} cannot be replaced: ${why}; stop that job first`);
  }
  return definition;
}

export function replacementOf(
  catalog: CatalogReplica,
  name: TableName,
  staging: TableDescriptor,
  maintainer: Maintainer,
): CatalogCommand[] {
  const old = catalog.peek(name);
  const definition = old && keptDefinition(catalog, old, staging);
  const released = [...(old ? retirementOf(catalog, old) : []), ...releaseOf(maintainer)];
  if (!old || !definition) {
    return [
      ...released,
      ...(old ? [{ kind: 'drop-table', table: name, lineage: lineageOf(old), ifExists: false } as const] : []),
      { kind: 'rename-table', table: tableIdOf(staging), to: name },
      putting(maintaining(maintainer, { ...staging, ...name })),
    ];
  }
  // A swap cannot be taken back, so a view that has no room for the new partitions must be refused before it.
  const partitions = (catalog.tableById(staging.id) ?? staging).partitions.map(({ values }) => [...values]);
  return [
    ...released,
    { kind: 'redefine-table', table: name, revision: old.revision, definition },
    { kind: 'ensure-partitions', table: name, partitions },
    putting(swapInto(old, staging, maintainer)),
    putting(maintaining(maintainer, { ...old, ...definition })),
  ];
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

function maintaining(maintainer: Maintainer, view: TableDescriptor): CatalogObject {
  if (!('job' in maintainer)) return maintainer.scheduleFor(view);
  const { value } = maintainer.job;
  const { reader: _reader, replaces: _replaces, ...origin } = value.origin;
  return jobOf(view, { ...value, origin: { ...origin, isView: true }, plan: withSink(value.plan, view) });
}

/** The plan of a view's job, writing to another table that has the same columns in the same order. */
export function withSink({ stages, sink }: JobPlan, view: TableDescriptor): JobPlan {
  const target = { table: tableIdOf(view), columns: currentSchema(view).columns };
  const retargeted = (step: Step): Step => (step.kind === 'check' ? { ...step, ...target } : step);
  return {
    stages: stages.map((stage) => ({ ...stage, steps: stage.steps.map(retargeted) })),
    sink: { ...sink, ...target },
  };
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

// A view that gets a new table logs no difference, so the views that read it are built again on that table.
import {
  currentSchema,
  hiddenKeyColumn,
  isKeyTable,
  lineageOf,
  MillraceError,
  qualifiedName,
  quoted,
  type TableDescriptor,
} from '@millrace/model';
import { isTrimmed, type Job, jobNamed, keepingFault, lookupsOf, sourcesOf, usersOf } from '@millrace/operators';
import { isSameOption, type OptionList } from '@millrace/schema';
import { parseScript } from '@millrace/sql';
import { restoreJobSettings } from './job-settings.js';
import { differenceFrom } from './job-starts.js';
import { Session } from './session.js';
import type { StatementContext } from './statement.js';
import { type CreateView, type StagedView, stagedView } from './view-staging.js';

export interface Dependent extends StagedView {
  /** The job that fills the view now. */
  readonly retired: Job;
}

/** A view keeps its bucket count and its tiering, which ALTER TABLE may have set, unless the statement says otherwise. */
export function withKeptOptions(declared: OptionList, old: TableDescriptor | undefined): OptionList {
  if (!old) return declared;
  const kept: OptionList = [
    ['bucket.num', String(old.generations?.at(-1)?.buckets ?? old.settings.buckets)],
    ...old.options.filter(([name]) => isSameOption(name, 'table.datalake.enabled')),
  ];
  return [...kept.filter(([name]) => !declared.some(([other]) => isSameOption(name, other))), ...declared];
}

/** The views that must be replaced along with `view` when `staging` takes its place, each after those that it reads. */
export async function dependentsOf(
  view: TableDescriptor,
  staging: TableDescriptor,
  context: StatementContext,
): Promise<Dependent[]> {
  const { catalog } = context.cluster;
  if (keepingFault(catalog, view, staging) === undefined) return [];
  // The loop also visits the entries that it adds.
  const downstream = new Set([view]);
  for (const table of downstream)
    for (const job of usersOf(catalog, table)) if (job.value.origin.isView) downstream.add(catalog.require(job));
  const standIns = new Map([[lineageOf(view), staging]]);
  const dependents: Dependent[] = [];
  downstream.delete(view);
  const visit = (table: TableDescriptor): void => {
    const retired = jobNamed(catalog, table);
    if (!downstream.delete(table) || !retired || retired.value.isPaused) return;
    const sources = sourcesOf(retired.value.plan).map((source) => catalog.require(source.table));
    sources.forEach(visit);
    if (!sources.some((source) => standIns.has(lineageOf(source)))) return;
    const dependent = plannedAgain(table, retired, { ...context, standIns });
    // A lookup is never made again, so it must not find the old rows of a view that is about to be updated in place.
    const looked = dependent.plan.stages.flatMap(lookupsOf).map((step) => qualifiedName(step.table));
    const stale = dependents.find((other) => looked.includes(qualifiedName(other.view)));
    if (stale) throw refusal(table, `it would look up the old rows of ${qualifiedName(stale.view)}`);
    dependents.push(dependent);
    if (keepingFault(catalog, table, dependent.sink.table)) standIns.set(lineageOf(table), dependent.sink.table);
  };
  downstream.forEach(visit);
  for (const dependent of dependents) await checkSourcesWhole(dependent, context);
  return dependents;
}

/** The view keeps its statement, its options and the names of its columns. */
function plannedAgain(view: TableDescriptor, retired: Job, outer: StatementContext): Dependent {
  const { text, database } = retired.value.origin;
  const context = { ...outer, session: Session.of({ sessionDatabase: database }), notices: [] };
  restoreJobSettings(context.session, retired.value.origin.settings);
  const difference = differenceFrom(retired, text, context);
  if (difference) throw refusal(view, `it runs ${difference}`);
  // The planner gives a log view the TTL 0, which would not suit a key table.
  const isPlanned = ([name, value]: OptionList[number]): boolean =>
    isSameOption(name, 'bucket.num') || (!isKeyTable(view) && isSameOption(name, 'table.log.ttl') && value === '0');
  const options = withKeptOptions(
    view.options.filter((option) => !isPlanned(option)),
    view,
  );
  let staged: StagedView;
  try {
    staged = stagedView({ ...(parseScript(text)[0] as CreateView), options }, view, context);
  } catch (error) {
    throw refusal(view, `its query would fail: ${MillraceError.from(error).message}`);
  }
  const names = new Set([hiddenKeyColumn, ...staged.spec.columns.map(({ name }) => name)]);
  const lost = [...currentSchema(view).columns, ...view.computed].find(({ name }) => !names.has(name));
  if (lost) throw refusal(view, `it would lose its column ${quoted(lost.name)}`);
  return { ...staged, retired };
}

/** Refuses a view that has counted rows which a log has since let go. */
async function checkSourcesWhole({ view, plan }: Dependent, { cluster }: StatementContext): Promise<void> {
  for (const source of sourcesOf(plan)) {
    const table = cluster.catalog.tableById(source.table.id);
    if (table && !table.lake && !isKeyTable(table) && (await isTrimmed(cluster.link, table)))
      throw refusal(view, `${qualifiedName(table)} no longer has its oldest rows`);
  }
}

function refusal(view: TableDescriptor, why: string): MillraceError {
  return new MillraceError(
    'IN_USE',
    `view ${qualifiedName(view)} would have to be built again, but ${why}; drop it first`,
  );
}

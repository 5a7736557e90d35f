// A batch query sees a materialized view as it was before a replacement or as it is after, and never a mixture.
import { type CatalogReplica, maintainerOf } from '@millrace/cluster';
import { lineageOf, MillraceError, qualifiedName, type TableDescriptor } from '@millrace/model';
import { type Job, swapOf } from '@millrace/operators';
import type { Pages } from '@millrace/query';
import { readOptions } from '@millrace/schema';
import { mapInputs, type Plan } from '@millrace/sql';
import type { StatementContext } from './statement.js';

/** The rows of a plan that has just been bound. They end with VERSION_CONFLICT if a replacement overtakes them. */
export function runBatch(plan: Plan, { cluster: { catalog }, queries, signal }: StatementContext): Pages {
  const checks: (() => void)[] = [];
  const redirected = (step: Plan): Plan => {
    if (step.kind !== 'scan') return mapInputs(step, redirected);
    const { table, suffix, options } = step;
    if (suffix !== undefined || !maintainerOf(catalog, table) || readOptions(table, options).options.travel)
      return step;
    // During a swap the view's own table has old rows and new ones, and its staging table has the new ones alone.
    const staging = catalog.tableById(swapOf(catalog, table)?.value.staging.id ?? '');
    const version = versionOf(catalog, table);
    checks.push(() => {
      if (staging ? catalog.tableById(staging.id) : versionOf(catalog, table) === version) return;
      throw new MillraceError('VERSION_CONFLICT', `view ${qualifiedName(table)} was replaced while it was being read`);
    });
    return staging ? { ...step, table: staging } : step;
  };
  const pages = queries.run(redirected(plan), signal);
  return checks.length === 0 ? pages : checked(pages, checks);
}

async function* checked(pages: Pages, checks: readonly (() => void)[]): Pages {
  try {
    for await (const page of pages) {
      for (const check of checks) check();
      yield page;
    }
  } finally {
    // The conflict also takes the place of the error that a dropped table has caused.
    for (const check of checks) check();
  }
}

/** Differs after each replacement of the view. */
function versionOf(catalog: CatalogReplica, view: TableDescriptor): string {
  const [maintainer, table] = [maintainerOf(catalog, view), catalog.peek(view)];
  const query = maintainer?.kind === 'job' ? (maintainer as Job).value.state.id : maintainer?.value;
  return JSON.stringify([table && lineageOf(table), query]);
}

// A batch query sees a materialized view as it was before a replacement or as it is after, and never a mixture.
import { type CatalogReplica, maintainerOf } from '@millrace/cluster';
import { currentSchema, lineageOf, MillraceError, qualifiedName, type TableDescriptor } from '@millrace/model';
import { type Job, swapOf } from '@millrace/operators';
import type { Pages } from '@millrace/query';
import { readOptions } from '@millrace/schema';
import { mapInputs, type Plan } from '@millrace/sql';
import type { StatementContext } from './statement.js';

/** The rows of a plan. They end with VERSION_CONFLICT if a replacement overtakes them. */
export function runBatch(plan: Plan, { cluster: { catalog }, queries, signal }: StatementContext): Pages {
  const checks: (() => void)[] = [];
  const redirected = (step: Plan): Plan => {
    if (step.kind !== 'scan') return mapInputs(step, redirected);
    const { table, suffix, options } = step;
    const swap = swapOf(catalog, table);
    const isView = swap !== undefined || maintainerOf(catalog, table) !== undefined;
    if (suffix !== undefined || !isView || readOptions(table, options).options.travel) return step;
    // The plan knows columns by their places, which a replacement since its binding may have changed.
    const latest = catalog.tableById(table.id);
    if (!latest || currentSchema(latest).id !== currentSchema(table).id) throw replaced(table);
    // During a swap the view's own table has old rows and new ones, and its staging table has the new ones alone.
    const staging = catalog.tableById(swap?.value.staging.id ?? '');
    const version = versionOf(catalog, table);
    checks.push(() => {
      if (staging ? catalog.tableById(staging.id) : versionOf(catalog, table) === version) return;
      throw replaced(table);
    });
    return staging ? { ...step, table: staging } : step;
  };
  const pages = queries.run(redirected(plan), signal);
  return checks.length === 0 ? pages : checked(pages, checks);
}

function replaced(view: TableDescriptor): MillraceError {
  return new MillraceError('VERSION_CONFLICT', `view ${qualifiedName(view)} was replaced while it was being read`);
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

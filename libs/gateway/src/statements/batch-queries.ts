import { systemFields } from '@millrace/lake';
import { archivedPartitions, hasCode, lakeHasExpiredRows, type Row } from '@millrace/model';
import { PageBuilder, type Pages } from '@millrace/query';
import { readOptions } from '@millrace/schema';
import { type BoundQuery, bindQuery, type Plan, type Query, scansOf } from '@millrace/sql';
import { batchBindOptions } from './binding.js';
import { listResult, type StatementContext, type StatementResult } from './statement.js';
import { runBatch } from './view-reads.js';

const triesMax = 3;

/** A SELECT that gives the current result. One that an overwrite or a replacement overtakes before its first page starts again. */
export async function batchSelect(query: Query, context: StatementContext): Promise<StatementResult> {
  for (let tries = 1; ; tries++) {
    const plan = noted(bindQuery(query, batchBindOptions(context)), context);
    try {
      return { columns: plan.fields, pages: await started(runBatch(plan, context)) };
    } catch (error) {
      if (tries === triesMax || !hasCode(error, 'VERSION_CONFLICT')) throw error;
    }
  }
}

/** The same rows, once they have filled a page or ended. */
async function started(pages: Pages): Promise<AsyncIterable<readonly Row[]>> {
  const held = new PageBuilder();
  const rest = pages[Symbol.asyncIterator]();
  for (let isFull = false; !isFull; ) {
    const { done, value: page } = await rest.next();
    if (done) break;
    isFull = page.filter((row) => held.add(row)).length > 0;
  }
  // Unlike a generator, this passes a close on to the query even before its first page has been taken.
  const iterator: AsyncIterator<readonly Row[]> = {
    next: async () => (held.isEmpty ? rest.next() : { done: false, value: held.take() }),
    return: async () => (await rest.return?.(undefined)) ?? { done: true, value: undefined },
  };
  return { [Symbol.asyncIterator]: () => iterator };
}

/** EXPLAIN of what runs once. `write` says what becomes of the rows. */
export function explainBatch(bound: BoundQuery, context: StatementContext, write?: string): StatementResult {
  const lines = context.queries.explain(noted(bound, context));
  return listResult('plan', write === undefined ? lines : [write, ...lines]);
}

/** Checks a query's OPTIONS hints, passes on its notices, and gives its plan. */
export function noted({ plan, notices }: BoundQuery, context: StatementContext): Plan {
  const hinted = scansOf(plan).flatMap(({ table, options }) =>
    options.length > 0 ? readOptions(table, options).notices : [],
  );
  const untiered = scansOf(plan).filter(({ table, suffix }) => !table.archived && systemFields(suffix));
  const unexpiring = scansOf(plan).filter(
    ({ table, suffix }) => suffix === undefined && lakeHasExpiredRows(table) && archivedPartitions(table).length > 0,
  );
  context.notices.push(
    ...notices,
    ...hinted,
    ...untiered.map(({ table }) => `${table.name} is not tiered, so its lake is empty`),
    ...unexpiring.map(
      ({ table }) => `the archived partitions of ${table.name} show the rows that outlived 'table.row.ttl' too`,
    ),
  );
  return plan;
}

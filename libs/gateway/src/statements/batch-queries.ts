import { isDeepStrictEqual } from 'node:util';
import { systemFields } from '@millrace/lake';
import { hasCode } from '@millrace/model';
import { PageBuilder, type Pages } from '@millrace/query';
import { readOptions } from '@millrace/schema';
import type { BoundQuery, Plan, Query, ScanPlan } from '@millrace/sql';
import { bindQuery, inputsOf } from '@millrace/sql';
import { batchBindOptions } from './binding.js';
import { type StatementContext, type StatementResult, textResult } from './statement.js';

const triesMax = 3;

/** A SELECT that gives the current result. */
export function batchSelect(query: Query, context: StatementContext): StatementResult {
  const bind = (): Plan => noted(bindQuery(query, batchBindOptions(context)), context);
  const plan = bind();
  return { columns: plan.fields, pages: retried(plan, bind, context) };
}

/** A query that an overwrite overtakes before it has given a page is planned again. */
async function* retried(first: Plan, bind: () => Plan, { queries, signal }: StatementContext): Pages {
  for (let [plan, tries] = [first, 1]; ; tries++) {
    const held = new PageBuilder();
    let isHolding = true;
    try {
      for await (const page of queries.run(plan, signal)) {
        if (!isHolding) yield page;
        else if (page.filter((row) => held.add(row)).length > 0) {
          isHolding = false;
          yield held.take();
        }
      }
      if (!held.isEmpty) yield held.take();
      return;
    } catch (error) {
      if (!isHolding || tries === triesMax || !hasCode(error, 'VERSION_CONFLICT')) throw error;
      plan = bind();
      if (!isDeepStrictEqual(plan.fields, first.fields)) throw error;
    }
  }
}

/** EXPLAIN of what runs once. `write` says what becomes of the rows. */
export function explainBatch(bound: BoundQuery, context: StatementContext, write?: string): StatementResult {
  const lines = context.queries.explain(noted(bound, context));
  return textResult(
    ['plan'],
    (write === undefined ? lines : [write, ...lines]).map((line) => [line]),
  );
}

/** Checks a query's OPTIONS hints, passes on its notices, and gives its plan. */
export function noted({ plan, notices }: BoundQuery, context: StatementContext): Plan {
  const hinted = scansOf(plan).flatMap(({ table, options }) =>
    options.length > 0 ? readOptions(table, options).notices : [],
  );
  const untiered = scansOf(plan).filter(({ table, suffix }) => !table.archived && systemFields(suffix));
  context.notices.push(
    ...notices,
    ...hinted,
    ...untiered.map(({ table }) => `${table.name} is not tiered, so its lake is empty`),
  );
  return plan;
}

function scansOf(plan: Plan): ScanPlan[] {
  return plan.kind === 'scan' ? [plan] : inputsOf(plan).flatMap(scansOf);
}

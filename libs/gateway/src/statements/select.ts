import { type Field, MillraceError, qualifiedName } from '@millrace/model';
import {
  describeSink,
  explainStages,
  followQuery,
  type JobOrigin,
  type PlannedQuery,
  planQuery,
} from '@millrace/operators';
import { bindInsert, bindQuery, type Query, type Statement } from '@millrace/sql';
import { batchSelect, explainBatch, noted } from './batch-queries.js';
import { batchBindOptions } from './binding.js';
import { isJob } from './insert.js';
import { plannedInsert, withOrigin } from './job-starts.js';
import { bindChange } from './row-changes.js';
import { type Handlers, listResult, type StatementContext, type StatementResult } from './statement.js';
import { plannedView } from './view-staging.js';

export const selectHandlers: Handlers<'select' | 'explain'> = {
  select: ({ query, text }, context) => {
    if (context.session.mode !== 'streaming') return batchSelect(query, context);
    const { fields, planned, origin } = plannedQuery(query, text, context);
    const columns = [{ name: 'op', type: { kind: 'STRING' } as const }, ...fields];
    return { columns, pages: followQuery(context, planned, origin), streaming: true };
  },
  explain: ({ statement }, context) => {
    const lines = explainJobs(statement, context);
    return lines.length > 0 ? listResult('plan', lines) : explainOnce(statement, context);
  },
};

function plannedQuery(
  query: Query,
  text: string,
  context: StatementContext,
): { fields: readonly Field[]; planned: PlannedQuery; origin: JobOrigin } {
  const [bound, origin] = withOrigin(text, context, (options) => bindQuery(query, options));
  const planned = planQuery(noted(bound, context), origin.settings);
  context.notices.push(...planned.notices);
  return { fields: bound.plan.fields, planned, origin };
}

/** No lines for a statement that starts no job. */
function explainJobs(statement: Statement, context: StatementContext): string[] {
  if (statement.kind === 'create-materialized-view' && statement.freshnessMs === undefined) {
    return explainStages(plannedView(statement, context)[0].stages, `the view ${statement.name.name}`);
  }
  if (statement.kind === 'select' && context.session.mode === 'streaming') {
    return explainStages(plannedQuery(statement.query, '', context).planned.stages, 'the client');
  }
  const inserts =
    statement.kind === 'statement-set' ? statement.inserts : statement.kind === 'insert' ? [statement] : [];
  return inserts
    .filter((insert) => isJob(insert, context))
    .flatMap((insert) => {
      const { plan } = plannedInsert(insert, context);
      return explainStages(plan.stages, describeSink(plan));
    });
}

/** EXPLAIN of a statement as it runs in batch mode. */
function explainOnce(statement: Statement, context: StatementContext): StatementResult {
  const { kind } = statement;
  if (kind === 'select' || kind === 'create-materialized-view')
    return explainBatch(bindQuery(statement.query, batchBindOptions(context)), context);
  if (kind !== 'insert' && kind !== 'update' && kind !== 'delete') {
    throw new MillraceError('UNSUPPORTED', 'EXPLAIN takes a SELECT, an INSERT, an UPDATE or a DELETE');
  }
  const bound = kind === 'insert' ? bindInsert(statement, batchBindOptions(context)) : bindChange(statement, context);
  const verb = { insert: 'insert into', update: 'update', delete: 'delete from' }[kind];
  return explainBatch(bound, context, `${verb} ${qualifiedName(bound.table)}`);
}

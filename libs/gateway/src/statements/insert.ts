import { WriteOp } from '@millrace/model';
import { type BoundInsert, bindInsert, evaluateValues, type Insert } from '@millrace/sql';
import { userCallsOf } from '@millrace/udf';
import { writeResult } from './batch-writes.js';
import { batchBindOptions } from './binding.js';
import { insertValues } from './insert-values.js';
import { startInserts } from './job-starts.js';
import { insertOverwrite } from './overwrite.js';
import { type Handlers, ok, type StatementContext, type StatementResult } from './statement.js';
import { checkWritable } from './view-guards.js';

export const insertHandlers: Handlers<'insert' | 'statement-set'> = {
  insert: (statement, context) =>
    isJob(statement, context) ? startInserts([statement], false, context) : insertOnce(statement, context),
  'statement-set': async ({ inserts }, context) => {
    for (const { table } of inserts) checkWritable(context, context.session.resolve(table));
    const jobs = inserts.filter((insert) => isJob(insert, context));
    const result = jobs.length > 0 ? await startInserts(jobs, true, context) : ok;
    for (const insert of inserts) if (!jobs.includes(insert)) await insertOnce(insert, context);
    return result;
  },
};

export function isJob({ query, overwrite }: Insert, { session }: StatementContext): boolean {
  return query.body.kind !== 'values' && session.mode !== 'batch' && !overwrite;
}

/** An INSERT that is no job. Users' functions run only in a query process, so VALUES that call one go there too. */
function insertOnce(statement: Insert, context: StatementContext): Promise<StatementResult> {
  const bound = bindInsert(statement, batchBindOptions(context));
  checkWritable(context, bound.table);
  return bound.overwrite
    ? insertOverwrite(bound, context, (staged) => insertBound(staged, context))
    : insertBound(bound, context);
}

function insertBound(bound: BoundInsert, context: StatementContext): Promise<StatementResult> {
  const { plan } = bound;
  if (plan.kind !== 'values' || userCallsOf(plan).length > 0) return writeResult(bound, WriteOp.upsert, context);
  context.notices.push(...bound.notices);
  return insertValues(bound, evaluateValues(plan, { clock: context.cluster.clock }), context);
}

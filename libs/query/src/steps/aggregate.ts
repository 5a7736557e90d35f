import { heldType } from '@millrace/duckdb';
import { hasCode, isInteger, nulls, type Row, typesOf } from '@millrace/model';
import { type AggregateCall, type AggregatePlan, type DuckDbForm, type Expr, filtered } from '@millrace/sql';
import { narrowSql } from '../duckdb/arithmetic.js';
import { aggregateOutput, duckDbFormOf, finished, type Part, plainOutput } from '../duckdb/calls.js';
import { isOpaque, selectList } from '../duckdb/columns.js';
import { isTranslatable } from '../duckdb/expressions.js';
import { Operands } from '../duckdb/operands.js';
import { type Flow, inDuckDb, inJavaScript, pagesOf, type Run, sourceOf, sqlFlowOf } from '../flow.js';
import { accumulatorFactory } from '../folds/accumulators.js';
import { foldGroups } from '../folds/groups.js';
import type { Pages } from '../pages.js';

export function aggregateFlow(plan: AggregatePlan, input: Flow, label: () => string, isSmall = false): Flow {
  const { keys, calls } = plan;
  // A form that may be given up is not worth loading rows that are in JavaScript already.
  const isUsable = (form: DuckDbForm | undefined): boolean =>
    form !== undefined && (!form.countsMisfits || sqlFlowOf(input) !== undefined);
  // One group of constant size is folded sooner than it is loaded.
  const isOneGroup = keys.length === 0 && input.engine === 'JavaScript' && !calls.some(({ distinct }) => distinct);
  const mayBeNative =
    !isSmall && !isOneGroup && keys.length + calls.length > 0 && !keys.some(({ type }) => isOpaque(type));
  const folded = inJavaScript(input, { types: typesOf(plan.fields), label }, (pages, run) =>
    foldGroups(plan, pages, run),
  );
  const nativeOr = (other: Flow, narrow: readonly boolean[]): Flow => {
    const forms = calls.map((call, index) => duckDbFormOf(narrow[index] ? narrowed(call) : call));
    if (!mayBeNative || !forms.every(isUsable)) return other;
    return nativeGroups(plan, input, label, { forms: forms as DuckDbForm[], narrow, other });
  };
  const narrow = calls.map((call) => sqlFlowOf(input) !== undefined && isWorthNarrowing(call));
  const careful = nativeOr(folded, []);
  const groups = narrow.includes(true) ? nativeOr(careful, narrow) : careful;
  const hasTotal = plan.groupingSets?.some((set) => set.length === 0) ?? keys.length === 0;
  return hasTotal ? withTotals(plan, groups) : groups;
}

/** Whether it is a sum or a mean that DuckDB can compute only, or faster, in the hope that its terms fit 64 bits. */
function isWorthNarrowing(call: AggregateCall): boolean {
  const [arg] = call.args;
  if (!arg || !['SUM', 'AVG'].includes(call.name) || !(isInteger(arg.type) || arg.type.kind === 'DECIMAL'))
    return false;
  const isWide = arg.kind !== 'column' && heldType(arg.type) === 'HUGEINT';
  const isWanted = isWide || !isTranslatable(arg) || !duckDbFormOf(call);
  return (
    isWanted && narrowSql(filtered(arg, call.filter), (part) => (isTranslatable(part) ? '?' : undefined)) !== undefined
  );
}

/** The call as it would be if its argument's type had only 64 bits. */
function narrowed(call: AggregateCall): AggregateCall {
  const arg = call.args[0] as Expr;
  return arg.type.kind === 'DECIMAL' ? { ...call, args: [{ ...arg, type: { ...arg.type, precision: 19 } }] } : call;
}

interface Attempt {
  readonly forms: readonly DuckDbForm[];
  /** Which calls get their arguments in 64 bits. */
  readonly narrow: readonly boolean[];
  /** Takes over if a call meets a value that DuckDB cannot take exactly. */
  readonly other: Flow;
}

function nativeGroups(plan: AggregatePlan, input: Flow, label: () => string, { forms, narrow, other }: Attempt): Flow {
  const { keys, calls, groupingSets } = plan;
  const operands = new Operands(input, 'i.');
  const plain = (part: Expr): string | undefined => (isTranslatable(part) ? operands.value(part) : undefined);
  const narrowOperands = { value: (expr: Expr): string => narrowSql(expr, plain) as string };
  const keyOutputs = keys.map((key) => plainOutput(operands.value(key), key.type));
  const callOutputs = calls.map((call, index) =>
    aggregateOutput(call, forms[index] as DuckDbForm, narrow[index] ? narrowOperands : operands),
  );
  const outputs = [
    ...keyOutputs,
    ...callOutputs,
    ...(groupingSets ? [plainOutput('CAST(g.place AS INTEGER)', { kind: 'INT' })] : []),
  ];
  const parts = outputs.flatMap((output) => output.parts);
  const grouped = inDuckDb(operands.flow, { types: typesOf(parts), label }, (source) => groupsSql(plan, parts, source));
  const misfits = callOutputs.flatMap((output, index) =>
    forms[index]?.countsMisfits ? [`c${parts.indexOf(output.parts.at(-1) as Part)} > 0`] : [],
  );
  const hoped = finished(grouped, outputs);
  if (misfits.length === 0 && !narrow.includes(true)) return hoped;
  /** No group is given out before all are known to be exact. */
  const choose = async (run: Run): Promise<Flow> => {
    const database = await run.database();
    const query = await grouped.sql(run);
    const table = await database
      .store(query)
      .catch((error: unknown) => (hasCode(error, 'OUT_OF_RANGE') ? undefined : Promise.reject(error)));
    if (table === undefined) return other;
    if (misfits.length > 0)
      for await (const _ of database.read(`SELECT 1 FROM ${table} WHERE ${misfits.join(' OR ')} LIMIT 1`, []))
        return other;
    return finished({ ...grouped, sql: async () => `SELECT * FROM ${table}` }, outputs);
  };
  const step = { types: other.types, inputs: [grouped] };
  if (hoped.engine === 'DuckDB')
    return { ...step, engine: 'DuckDB', sql: async (run) => `SELECT * FROM ${await sourceOf(await choose(run), run)}` };
  async function* pages(run: Run): Pages {
    yield* pagesOf(await choose(run), run);
  }
  return { ...step, engine: 'JavaScript', pages };
}

/**
 * `parts` are the keys, the aggregates and, with grouping sets, the set. Each row is repeated for each set, with NULL
 * for the keys that it leaves out. Where the aggregates allow, the rows repeated are the groups of all the keys.
 */
function groupsSql({ keys, calls, groupingSets }: AggregatePlan, parts: readonly Part[], source: string): string {
  const ordinals = keys.map((_, index) => index + 1);
  const select = (list: readonly string[], from: string, by: readonly number[]): string =>
    `SELECT ${selectList(list)} FROM ${from} ${by.length > 0 ? `GROUP BY ${by}` : ''}`;
  const sqls = parts.map(({ sql }) => sql);
  if (!groupingSets) return select(sqls, `${source} i`, ordinals);
  const merges = keys.length > 0 && !calls.some(({ distinct }) => distinct);
  const list = parts.map(({ sql, type, merge }, index) => {
    if (index >= keys.length) return merges && merge ? `CAST(${merge}(i.c${index}) AS ${heldType(type)})` : sql;
    const sets = groupingSets.flatMap((set, place) => (set.includes(index) ? [place] : []));
    return `CASE WHEN g.place IN (${[-1, ...sets]}) THEN ${merges ? `i.c${index}` : sql} END`;
  });
  const rows = merges ? `(${select(sqls.slice(0, -1), `${source} i`, ordinals)})` : source;
  return select(list, `${rows} i, range(${groupingSets.length}) g(place)`, [...ordinals, parts.length]);
}

/** A grouping set without keys has its row even when there is no input. */
function withTotals({ keys, calls, groupingSets }: AggregatePlan, groups: Flow): Flow {
  return inJavaScript(groups, { types: groups.types }, async function* (pages, { evaluation }) {
    let isEmpty = true;
    for await (const page of pages) {
      isEmpty &&= page.length === 0;
      yield page;
    }
    if (!isEmpty) return;
    const total: Row = [...nulls(keys.length), ...calls.map((call) => accumulatorFactory(call, evaluation)().result())];
    yield groupingSets?.flatMap((set, place) => (set.length === 0 ? [[...total, place]] : [])) ?? [total];
  });
}

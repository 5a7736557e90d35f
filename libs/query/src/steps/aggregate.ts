import { heldType } from '@millrace/duckdb';
import { nulls, type Row, typesOf } from '@millrace/model';
import type { AggregatePlan, DuckDbForm } from '@millrace/sql';
import { aggregateOutput, duckDbFormOf, finished, type Part, plainOutput } from '../duckdb/calls.js';
import { isOpaque, selectList } from '../duckdb/columns.js';
import { Operands } from '../duckdb/operands.js';
import { type Flow, inDuckDb, inJavaScript, pagesOf, type Run } from '../flow.js';
import { accumulatorFactory } from '../folds/accumulators.js';
import { foldGroups } from '../folds/groups.js';
import type { Pages } from '../pages.js';

export function aggregateFlow(plan: AggregatePlan, input: Flow, label: () => string, isSmall = false): Flow {
  const { keys, calls } = plan;
  // A form that may be given up is not worth loading rows that are in JavaScript already.
  const isUsable = (form: DuckDbForm | undefined): boolean =>
    form !== undefined && (!form.countsMisfits || input.engine === 'DuckDB');
  const isNative = !isSmall && calls.map(duckDbFormOf).every(isUsable) && !keys.some(({ type }) => isOpaque(type));
  // One group of constant size is folded sooner than it is loaded.
  const isOneGroup = keys.length === 0 && input.engine === 'JavaScript' && !calls.some(({ distinct }) => distinct);
  const folded = inJavaScript(input, { types: typesOf(plan.fields), label }, (pages, run) =>
    foldGroups(plan, pages, run),
  );
  const groups =
    isNative && !isOneGroup && keys.length + calls.length > 0 ? nativeGroups(plan, input, label, folded) : folded;
  const hasTotal = plan.groupingSets?.some((set) => set.length === 0) ?? keys.length === 0;
  return hasTotal ? withTotals(plan, groups) : groups;
}

/** `folded` takes over if a call meets a value that DuckDB cannot take exactly. */
function nativeGroups(plan: AggregatePlan, input: Flow, label: () => string, folded: Flow): Flow {
  const { keys, calls, groupingSets } = plan;
  const operands = new Operands(input, 'i.');
  const keyOutputs = keys.map((key) => plainOutput(operands.value(key), key.type));
  const forms = calls.map(duckDbFormOf) as DuckDbForm[];
  const callOutputs = calls.map((call, index) => aggregateOutput(call, forms[index] as DuckDbForm, operands));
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
  if (misfits.length === 0) return finished(grouped, outputs);
  async function* pages(run: Run): Pages {
    const database = await run.database();
    const table = await database.store(await grouped.sql(run));
    let isExact = true;
    for await (const _ of database.read(`SELECT 1 FROM ${table} WHERE ${misfits.join(' OR ')} LIMIT 1`, []))
      isExact = false;
    yield* pagesOf(
      isExact ? finished({ ...grouped, sql: async () => `SELECT * FROM ${table}` }, outputs) : folded,
      run,
    );
  }
  return { engine: 'JavaScript', types: folded.types, inputs: [grouped], pages };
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

import { type DataType, typesOf } from '@millrace/model';
import {
  columnUses,
  compilePredicate,
  conjunction,
  conjunctsOf,
  type Expr,
  type JoinPlan,
  replaceColumns,
  splitJoinCondition,
} from '@millrace/sql';
import { selectList } from '../duckdb/columns.js';
import { isTranslatable, translate } from '../duckdb/expressions.js';
import { Operands } from '../duckdb/operands.js';
import { type Flow, type Run, sourceOf } from '../flow.js';
import type { Pages } from '../pages.js';
import { filterFlow } from './rows.js';

const keywords = { inner: 'JOIN', cross: 'JOIN', left: 'LEFT JOIN', right: 'RIGHT JOIN', full: 'FULL JOIN' } as const;
const id: DataType = { kind: 'BIGINT' };

/** DuckDB pairs the rows by the keys and by whatever else it can evaluate. JavaScript tests the rest on each pair. */
export function joinFlow(plan: JoinPlan, left: Flow, right: Flow, describe: (condition: Expr) => string): Flow {
  const { keys, residual } = splitJoinCondition(plan);
  const [l, r] = [new Operands(left, 'l.'), new Operands(right, 'r.')];
  const columns = [...l.columns, ...r.columns];
  const conjuncts = residual ? conjunctsOf(residual) : [];
  const tests = [
    ...keys.map((key) => `(${l.key(key.left)} ${key.nullsMatch ? 'IS NOT DISTINCT FROM' : '='} ${r.key(key.right)})`),
    ...conjuncts.filter(isTranslatable).map((conjunct) => translate(conjunct, columns)),
  ];
  const on = tests.join(' AND ') || 'TRUE';
  const rest = conjuncts.filter((conjunct) => !isTranslatable(conjunct));
  const isInner = plan.type === 'inner' || plan.type === 'cross';
  const inputs = [l.flow, r.flow] as const;

  const sql = async (run: Run): Promise<string> => {
    const sources = [await sourceOf(inputs[0], run), await sourceOf(inputs[1], run)] as const;
    const select = `SELECT ${selectList(columns)} FROM`;
    if (isInner || rest.length === 0)
      return `${select} ${sources[0]} l ${keywords[plan.type]} ${sources[1]} r ON ${on}`;
    // An outer join must know every match before it can tell which rows have none.
    const database = await run.database();
    const [lefts, rights] = [await database.number(sources[0]), await database.number(sources[1])];
    const pairs = matches(
      run,
      `${lefts} l JOIN ${rights} r ON ${on}`,
      conjunction(rest),
      columns,
      typesOf(plan.fields),
    );
    const matched = `(${await database.load(pairs, [id, id])} m RIGHT JOIN ${rights} r ON m.c1 = r.id)`;
    return `${select} ${lefts} l ${keywords[plan.type]} ${matched} ON l.id = m.c0`;
  };
  const label = (): string => `${plan.type} join${plan.type === 'cross' ? '' : ` on ${describe(plan.condition)}`}`;
  const joined: Flow = { engine: 'DuckDB', types: typesOf(plan.fields), inputs, label, sql };
  if (!isInner || rest.length === 0) return joined;
  return filterFlow(joined, conjunction(rest), () => `filter ${describe(conjunction(rest))}`);
}

/** The ids of those pairs of `from` that pass `condition`. */
async function* matches(
  run: Run,
  from: string,
  condition: Expr,
  columns: readonly string[],
  types: readonly DataType[],
): Pages {
  const used = [...new Set(columnUses(condition))];
  const narrowed = replaceColumns(condition, (column) => ({ ...column, index: 2 + used.indexOf(column.index) }));
  const holds = compilePredicate(narrowed, run.evaluation);
  const list = selectList(['l.id', 'r.id', ...used.map((index) => columns[index] as string)]);
  const read = [id, id, ...used.map((index) => types[index] as DataType)];
  for await (const page of (await run.database()).read(`SELECT ${list} FROM ${from}`, read)) {
    yield page.filter((row) => holds(row)).map((row) => row.slice(0, 2));
  }
}

import { type Row, typesOf } from '@millrace/model';
import {
  compileExpression,
  compilePredicate,
  conjunction,
  conjunctsOf,
  type Expr,
  evaluateValues,
  type LimitPlan,
  type SortKey,
  type UnnestPlan,
  unnester,
  type ValuesPlan,
} from '@millrace/sql';
import { columnNames, selectList } from '../duckdb/columns.js';
import { isTranslatable, translate } from '../duckdb/expressions.js';
import { Operands } from '../duckdb/operands.js';
import { type Flow, inDuckDb, inJavaScript, pagesOf, sourceOf, sqlFlowOf } from '../flow.js';
import { concatenated, mapRows, paged } from '../pages.js';

// The steps here stay in DuckDB if their input is there and it can run them. Otherwise they run in JavaScript.

type Label = () => string;

export function valuesFlow(plan: ValuesPlan, label: Label): Flow {
  return {
    engine: 'JavaScript',
    types: typesOf(plan.fields),
    inputs: [],
    label,
    async *pages({ evaluation }) {
      yield* paged(evaluateValues(plan, evaluation));
    },
  };
}

export function filterFlow(input: Flow, condition: Expr, label?: Label): Flow {
  const step = { types: input.types, label };
  const source = isTranslatable(condition) ? sqlFlowOf(input) : undefined;
  const where = (): string => translate(condition, columnNames(input.types.length));
  const twin = source && inDuckDb(source, step, (from) => `SELECT * FROM ${from} WHERE ${where()}`);
  if (twin && source === input) return twin;
  // What DuckDB can test leaves fewer rows to hand over.
  const tested = input.engine === 'DuckDB' ? conjunctsOf(condition).filter(isTranslatable) : [];
  const filtered = inJavaScript(
    tested.length > 0 ? filterFlow(input, conjunction(tested)) : input,
    step,
    async function* (pages, { evaluation }) {
      const holds = compilePredicate(condition, evaluation);
      for await (const page of pages) yield page.filter((row) => holds(row));
    },
  );
  return { ...filtered, twin };
}

export function projectFlow(input: Flow, exprs: readonly Expr[], label?: Label): Flow {
  const step = { types: typesOf(exprs), label };
  const source = exprs.every(isTranslatable) ? sqlFlowOf(input) : undefined;
  const list = (names: readonly string[]): string => selectList(exprs.map((expr) => translate(expr, names)));
  const twin =
    source && inDuckDb(source, step, (from) => `SELECT ${list(columnNames(input.types.length, 'i.'))} FROM ${from} i`);
  if (twin && source === input) return twin;
  const projected = inJavaScript(input, step, (pages, { evaluation }) => {
    const evaluators = exprs.map((expr) => compileExpression(expr, evaluation));
    return mapRows(pages, (row) => evaluators.map((evaluate) => evaluate(row)));
  });
  return { ...projected, twin };
}

export function limitFlow(input: Flow, { count, offset }: LimitPlan, label: Label): Flow {
  const step = { types: input.types, label };
  if (input.engine === 'DuckDB' && count !== 0) {
    const limit = count === undefined ? '' : `LIMIT ${BigInt(count)}`;
    return inDuckDb(input, step, (source) => `SELECT * FROM ${source} ${limit} OFFSET ${BigInt(offset)}`);
  }
  const end = offset + (count ?? Number.POSITIVE_INFINITY);
  return inJavaScript(input, step, async function* (pages) {
    if (count === 0) return;
    let seen = 0;
    for await (const page of pages) {
      yield page.slice(Math.max(0, offset - seen), end - seen);
      seen += page.length;
      if (seen >= end) return;
    }
  });
}

export function unionFlow(inputs: readonly Flow[], label: Label): Flow {
  const step = { types: inputs[0]?.types ?? [], inputs, label };
  if (inputs.some(({ engine }) => engine === 'JavaScript')) {
    return {
      ...step,
      engine: 'JavaScript',
      pages: (run) =>
        concatenated(
          inputs.map((input) => pagesOf(input, run)),
          0,
        ),
    };
  }
  return {
    ...step,
    engine: 'DuckDB',
    async sql(run) {
      const selects: string[] = [];
      for (const input of inputs) selects.push(`SELECT * FROM ${await sourceOf(input, run)}`);
      return selects.join(' UNION ALL ');
    },
  };
}

export function sortFlow(input: Flow, keys: readonly SortKey[], label?: Label): Flow {
  const operands = new Operands(input, 'i.');
  const order = keys.map((key) => operands.order(key)).join(', ');
  const query = (source: string): string => `SELECT ${selectList(operands.columns)} FROM ${source} i ORDER BY ${order}`;
  return inDuckDb(operands.flow, { types: input.types, label }, query);
}

export function unnestFlow(input: Flow, plan: UnnestPlan, label: Label): Flow {
  return inJavaScript(input, { types: typesOf(plan.fields), label }, async function* (pages, { evaluation }) {
    const unnest = unnester(plan, plan.fields.length - input.types.length, evaluation);
    function* unnested(page: readonly Row[]): Generator<Row> {
      for (const row of page) yield* unnest(row);
    }
    for await (const page of pages) yield* paged(unnested(page));
  });
}

import { compareValues, identityOf, type Row, typesOf, type Value } from '@millrace/model';
import { type AggregatePlan, compileExpression, type Expr, type SortKey, setKey } from '@millrace/sql';
import { type Flow, pagesOf, type Run } from '../flow.js';
import { PageBuilder, type Pages, paged } from '../pages.js';
import { sortFlow } from '../steps/rows.js';
import { type Accumulator, accumulatorFactory } from './accumulators.js';

/** Groups are folded in memory until they have this many accumulators. */
const heldAccumulatorsMax = 100_000;

interface Group {
  /** The keys, and then the index of the grouping set. */
  readonly key: Row;
  readonly accumulators: readonly Accumulator[];
}

/**
 * Aggregates in JavaScript. The groups that come first are folded as their rows arrive. The rows of all later ones go
 * to DuckDB, which sorts them, on disk if it must, so that those groups can be folded one at a time.
 */
export async function* foldGroups(plan: AggregatePlan, input: Pages, run: Run): Pages {
  const factories = plan.calls.map((call) => accumulatorFactory(call, run.evaluation));
  const start = (key: Row): Group => ({ key, accumulators: factories.map((create) => create()) });
  const width = plan.keys.length;
  const resultOf = ({ key, accumulators }: Group): Row => [
    ...key.slice(0, width),
    ...accumulators.map((accumulator) => accumulator.result()),
    ...(plan.groupingSets ? key.slice(width) : []),
  ];

  const held = new Map<unknown, Group>();
  const overflow = foldHeld(plan, input, run, held, start);
  const first = await overflow.next();
  if (!first.done) {
    const rows = async function* (): Pages {
      yield first.value;
      yield* overflow;
    };
    const out = new PageBuilder();
    const keyAt = plan.input.fields.length;
    let group: Group | undefined;
    for await (const page of pagesOf(sortedByKey(plan, rows()), run)) {
      for (const row of page) {
        const key = row.slice(keyAt, -1);
        if (group && compareValues(group.key, key) !== 0) {
          if (out.add(resultOf(group))) yield out.take();
          group = undefined;
        }
        group ??= start(key);
        for (const accumulator of group.accumulators) accumulator.add(row);
      }
    }
    yield group ? [...out.take(), resultOf(group)] : [];
  }
  yield* paged(mapped(held.values(), resultOf));
}

/** Folds what fits into `held`. Gives each other row, followed by its group's key and its place in the input. */
async function* foldHeld(
  { keys, calls, groupingSets }: AggregatePlan,
  input: Pages,
  { evaluation }: Run,
  held: Map<unknown, Group>,
  start: (key: Row) => Group,
): AsyncGenerator<readonly Row[]> {
  const evaluators = keys.map((key) => compileExpression(key, evaluation));
  const masks = groupingSets?.map((set) => keys.map((_, index) => set.includes(index))) ?? [undefined];
  const groupsMax = heldAccumulatorsMax / Math.max(1, calls.length);
  const isSimple = !groupingSets && keys.length <= 1;
  const out = new PageBuilder();
  let place = 0n;
  for await (const page of input) {
    for (const row of page) {
      const values = evaluators.map((evaluate) => evaluate(row));
      for (let set = 0; set < masks.length; set++) {
        const mask = masks[set];
        const key: Value[] = mask ? values.map((value, index) => (mask[index] ? value : null)) : values;
        key.push(set);
        const identity = isSimple ? setKey(key[0] as Value) : identityOf(key);
        let group = held.get(identity);
        if (!group && held.size < groupsMax) {
          group = start(key);
          held.set(identity, group);
        }
        if (group) for (const accumulator of group.accumulators) accumulator.add(row);
        else if (out.add([...row, ...key, place++])) yield out.take();
      }
    }
  }
  if (!out.isEmpty) yield out.take();
}

function sortedByKey({ input, keys }: AggregatePlan, pages: Pages): Flow {
  const added = [...typesOf(keys), { kind: 'INT' }, { kind: 'BIGINT' }] as const;
  const order = added.map((type, index): SortKey => {
    const expr: Expr = { kind: 'column', type, index: input.fields.length + index };
    return { expr, descending: false, nullsFirst: true };
  });
  const types = [...typesOf(input.fields), ...added];
  return sortFlow({ engine: 'JavaScript', types, inputs: [], pages: () => pages }, order);
}

function* mapped<T>(items: Iterable<T>, change: (item: T) => Row): Generator<Row> {
  for (const item of items) yield change(item);
}

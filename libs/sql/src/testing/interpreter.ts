import { compareValues, identityOf, type MapEntry, nulls, type Row, type Value } from '@millrace/model';
import { compileExpression, compilePredicate, evaluateValues } from '../expr/compile.js';
import type { AggregateCall, AggregatePlan, Expr, FrameBound, Plan, SortKey, UnnestPlan, WindowCall } from '../plan.js';

/** The rows of each table, by name. */
export type Data = ReadonlyMap<string, readonly Row[]>;

function valuesOf(exprs: readonly Expr[], row: Row): Value[] {
  return exprs.map((expr) => compileExpression(expr)(row));
}

/** Runs a plan in the plainest way, to show what it means. It knows only the commonest aggregates. */
export function interpret(plan: Plan, data: Data): Row[] {
  switch (plan.kind) {
    case 'scan':
      return (data.get(plan.table.name) ?? []).map((row) => plan.columns.map((index) => row[index] as Value));
    case 'values':
      return evaluateValues(plan);
    case 'filter':
      return interpret(plan.input, data).filter(compilePredicate(plan.condition));
    case 'project':
      return interpret(plan.input, data).map((row) => valuesOf(plan.exprs, row));
    case 'union':
      return plan.inputs.flatMap((input) => interpret(input, data));
    case 'sort':
      return sorted(interpret(plan.input, data), plan.keys);
    case 'limit':
      return interpret(plan.input, data).slice(plan.offset).slice(0, plan.count);
    case 'unnest':
      return interpret(plan.input, data).flatMap((row) => unnested(plan, row));
    case 'aggregate':
      return aggregated(plan, interpret(plan.input, data));
    case 'window': {
      const rows = interpret(plan.input, data);
      return rows.map((row) => [...row, ...plan.calls.map((call) => windowed(call, row, rows))]);
    }
    default: {
      const [left, right] = [interpret(plan.left, data), interpret(plan.right, data)];
      const holds = compilePredicate(plan.condition);
      const keeps = (side: string): boolean => plan.type === side || plan.type === 'full';
      const lonelyLeft = left.filter((a) => keeps('left') && !right.some((b) => holds([...a, ...b])));
      const lonelyRight = right.filter((b) => keeps('right') && !left.some((a) => holds([...a, ...b])));
      return [
        ...left.flatMap((a) => right.map((b) => [...a, ...b])).filter(holds),
        ...lonelyLeft.map((a) => [...a, ...nulls(plan.right.fields.length)]),
        ...lonelyRight.map((b) => [...nulls(plan.left.fields.length), ...b]),
      ];
    }
  }
}

function sorted(rows: readonly Row[], keys: readonly SortKey[]): Row[] {
  const orderBy = ({ expr, descending, nullsFirst }: SortKey, rowA: Row, rowB: Row): number => {
    const [a, b] = [compileExpression(expr)(rowA), compileExpression(expr)(rowB)];
    return compareValues(a, b) * ((a === null || b === null ? !nullsFirst : descending) ? -1 : 1);
  };
  return rows.toSorted((a, b) => keys.reduce((order, key) => order || orderBy(key, a, b), 0));
}

function unnested({ operand, outer, ordinality, fields }: UnnestPlan, row: Row): Row[] {
  const items = (compileExpression(operand)(row) ?? []) as Row;
  const width = fields.length - row.length;
  if (items.length === 0) return outer ? [[...row, ...nulls(width)]] : [];
  const spreads = operand.type.kind !== 'ARRAY' || operand.type.element.kind === 'ROW';
  return items.map((item, index) => {
    const parts = spreads ? ((item as MapEntry | null) ?? nulls(width - Number(ordinality))) : [item];
    return [...row, ...parts, ...(ordinality ? [index + 1] : [])];
  });
}

function aggregated({ keys, calls, groupingSets }: AggregatePlan, rows: readonly Row[]): Row[] {
  return (groupingSets ?? [keys.map((_, index) => index)]).flatMap((set, setIndex) => {
    const groups = new Map<string, { key: Row; members: Row[] }>();
    if (set.length === 0) groups.set(identityOf(nulls(keys.length)), { key: nulls(keys.length), members: [] });
    for (const row of rows) {
      const key = valuesOf(keys, row).map((value, index) => (set.includes(index) ? value : null));
      groups.set(identityOf(key), { key, members: [...(groups.get(identityOf(key))?.members ?? []), row] });
    }
    const tail = groupingSets ? [setIndex] : [];
    return [...groups.values()].map(({ key, members }) => [
      ...key,
      ...calls.map((call) => folded(call, members)),
      ...tail,
    ]);
  });
}

function folded({ name, args, filter, distinct }: AggregateCall | WindowCall, rows: readonly Row[]): Value {
  const inputs = rows.filter(filter ? compilePredicate(filter) : () => true).map((row) => valuesOf(args, row));
  const known = inputs.filter((input) => !input.includes(null));
  const counted = distinct ? [...new Map(known.map((input) => [identityOf(input), input])).values()] : known;
  const values = counted.map(([value = null]) => value).sort(compareValues);
  if (name === 'COUNT') return BigInt(values.length);
  if (name === 'SUM') return values.length > 0 ? (values as bigint[]).reduce((a, b) => a + b) : null;
  if (name === 'MIN' || name === 'SINGLE_VALUE') return values[0] ?? null;
  if (name === 'MAX') return values.at(-1) ?? null;
  throw new Error(`the interpreter lacks ${name}`);
}

/** A RANGE frame with an offset needs an ascending key of the offset's own unit. */
function windowed(call: WindowCall, row: Row, rows: readonly Row[]): Value {
  const keyOf = (other: Row): string => identityOf(valuesOf(call.partitionBy, other));
  const partition = sorted(
    rows.filter((other) => keyOf(other) === keyOf(row)),
    call.orderBy,
  );
  const orders = partition.map((other) => call.orderBy.map(({ expr }) => compileExpression(expr)(other)));
  const [names, place] = [orders.map(identityOf), partition.indexOf(row)];
  const [first, last] = [names.indexOf(names[place] as string), names.lastIndexOf(names[place] as string)];
  const [value, amount, fallback] = valuesOf(call.args, row) as [Value, number, Value];
  const valueAt = (other: Row | undefined): Value => (other ? (valuesOf(call.args, other)[0] as Value) : fallback);
  if (call.name === 'ROW_NUMBER') return BigInt(place + 1);
  if (call.name === 'RANK') return BigInt(first + 1);
  if (call.name === 'DENSE_RANK') return BigInt(new Set(names.slice(0, place + 1)).size);
  if (call.name === 'CUME_DIST') return (last + 1) / partition.length;
  if (call.name === 'LAG') return valueAt(partition[place - amount]);
  if (call.name === 'LEAD') return valueAt(partition[place + amount]);
  if (call.name.startsWith('SESSION_'))
    return value === null ? null : sessionEdge(call, value as bigint, orders.flat());
  const { unit = 'range', start = { kind: 'unbounded-preceding' }, end = { kind: 'current' } } = call.frame ?? {};
  /** Negative if the row at `index` lies before the bound, and positive if after it. */
  const beside = (bound: FrameBound, index: number): number => {
    if (bound.kind.startsWith('unbounded')) return bound.kind.endsWith('preceding') ? 1 : -1;
    const offset =
      'offset' in bound ? BigInt(bound.offset.value as bigint) * (bound.kind === 'preceding' ? -1n : 1n) : 0n;
    if (unit === 'rows') return index - place - Number(offset);
    const [own, other] = [orders[place]?.[0], orders[index]?.[0]] as [bigint | null, bigint | null];
    if (offset === 0n || own === null || other === null) return index < first ? -1 : Number(index > last);
    return Number(BigInt(other) - BigInt(own) - offset);
  };
  const frame = partition.filter((_, index) => beside(start, index) >= 0 && beside(end, index) <= 0);
  if (call.name === 'FIRST_VALUE') return valueAt(frame[0]) ?? null;
  return call.name === 'LAST_VALUE' ? (valueAt(frame.at(-1)) ?? null) : folded(call, frame);
}

function sessionEdge({ name, args }: WindowCall, time: bigint, times: readonly Value[]): bigint {
  const gap = valuesOf(args.slice(1), [])[0] as bigint;
  let [start, end] = [time, time + gap];
  for (const other of times as bigint[]) if (other !== null && other >= start && other <= end) end = other + gap;
  for (const other of (times as bigint[]).toReversed())
    if (other !== null && other < start && other + gap >= start) start = other;
  return name === 'SESSION_START' ? start : end;
}

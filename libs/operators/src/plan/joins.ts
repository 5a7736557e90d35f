// Delta joins. A side that its own table can answer for is read from there, and any other is indexed in the job's state.
import {
  archivedPartitions,
  type Column,
  type ColumnId,
  isText,
  present,
  TableCodec,
  type TableDescriptor,
  widening,
} from '@millrace/model';
import {
  type ColumnExpr,
  conjunction,
  conjunctsOf,
  type Expr,
  isDeterministic,
  type JoinPlan,
  knownParts,
  someExpr,
  splitJoinCondition,
} from '@millrace/sql';
import {
  exprsOfStep,
  inputsOfSide,
  type JoinedTable,
  type JoinSide,
  type JoinSpec,
  type Step,
  type TableId,
  type TableRead,
} from '../job-plan.js';
import { gatedBy } from './gates.js';
import { shuffledActors } from './groups.js';
import { finalStream } from './holds.js';
import { type JoinedTime, joinedTimes, withComputedColumns } from './intervals.js';
import { actorsFor } from './reads.js';
import type { Timing } from './settings.js';
import {
  type Branch,
  extended,
  type Facts,
  idsAt,
  isRepeatable,
  type Key,
  keyWithin,
  opened,
  projected,
  refusal,
  retracts,
  type Stream,
  unknown,
} from './stream.js';
import type { TimeFacts } from './times.js';

export type Tables = (table: TableId) => TableDescriptor;

interface Input {
  readonly stream: Stream;
  readonly side: JoinSide;
  /** What holds of some of its columns in the output. */
  readonly settled: ReadonlyMap<number, TimeFacts>;
  /** For a side that stores nothing: its count of buckets, and the places in the join key of its bucket key. */
  readonly bucketing?: { readonly buckets: number; readonly places: readonly number[] } | undefined;
}

/** `varying` are the conjuncts whose result may change, which the caller must test afterwards. */
export function joinStream(
  plan: JoinPlan,
  given: readonly [Stream, Stream],
  tables: Tables,
  timing: Timing,
): { stream: Stream; varying: readonly Expr[] } {
  const { keys, residual } = splitJoinCondition(plan);
  const keeps = (name: 'left' | 'right'): boolean => plan.type === name || plan.type === 'full';
  const times = timing.closes
    ? joinedTimes(given, splitJoinCondition(plan), [keeps('left'), keeps('right')])
    : undefined;
  const computed = times?.sides.map((own) => own.flatMap(({ expr }) => (expr.kind === 'column' ? [] : expr)));
  if (computed?.some((exprs) => exprs.length > 0)) {
    const [wide, streams, narrow] = withComputedColumns(plan, given, computed);
    const { stream } = joinStream(wide, streams, tables, timing);
    return { stream: projected(stream, narrow), varying: varyingOf(residual) };
  }
  const streams = given.map((stream, side) => {
    const own = times?.sides[side]?.map(({ expr, given: { delayMs } }) => ({ expr, delayMs }));
    return own ? gatedBy(stream, { kind: 'gate', times: own }) : stream;
  });
  const isOuter = plan.type !== 'inner' && plan.type !== 'cross';
  const [steady, varying] = [residual ? conjunctsOf(residual).filter(isDeterministic) : [], varyingOf(residual)];
  if (isOuter && varying.length > 0) {
    throw refusal("an outer join's condition calls a function whose result may change; compute that in a subquery");
  }
  const nullsMatch = keys.map((key) => key.nullsMatch);
  const [left, right] = (['left', 'right'] as const).map((name, place) =>
    inputOf(
      streams[place] as Stream,
      keys.map((key) => key[name]),
      {
        preserved: keeps(name),
        facesPreserved: isOuter && plan.type !== name,
        nullsMatch,
        times: times?.sides[place] ?? [],
      },
      tables,
    ),
  ) as [Input, Input];
  const { actors, places } = spreadOf(left, right, keys.length);
  const asBuckets = left.bucketing !== undefined || right.bucketing !== undefined;
  const feeders = [left, right].flatMap(({ stream, side, bucketing }, which) => {
    const input = which === 0 ? 0 : inputsOfSide(left.side).length;
    const columns = places.map((place) => side.key[place] as number);
    return bucketing ? [] : [{ stream, input, route: { columns, asBuckets } }];
  });
  const head = {
    kind: 'join' as const,
    sides: withShortBackfill(left.side, right.side),
    nullsMatch,
    residual: steady.length > 0 ? conjunction(steady) : undefined,
  };
  const joined = opened(
    { actors, head, feeders, spread: places, retracts: isOuter || streams.some(retracts), closesBy: times?.domain },
    { fields: plan.fields, ...shapeOf(left, right, actors > 1 ? places : [], residual !== undefined) },
  );
  return { stream: finalStream(joined, timing, !streams.some(retracts)), varying };
}

function varyingOf(residual: Expr | undefined): Expr[] {
  return residual ? conjunctsOf(residual).filter((each) => !isDeterministic(each)) : [];
}

interface Role {
  readonly preserved: boolean;
  readonly facesPreserved: boolean;
  readonly nullsMatch: readonly boolean[];
  readonly times: readonly JoinedTime[];
}

function inputOf(given: Stream, keyExprs: readonly Expr[], role: Role, tables: Tables): Input {
  const { preserved } = role;
  const [stream, key] = extended(given, keyExprs);
  const { fields } = stream;
  const unique = keyWithin(stream, key) !== undefined;
  const times = role.times.map((time) => ({ ...time, column: (time.expr as ColumnExpr).index }));
  const settled = new Map(times.map(({ column, given, settledMs }) => [column, { ...given, delayMs: settledMs }]));
  const side = {
    fields,
    width: given.fields.length,
    key,
    preserved,
    unique,
    identity: keyWithin(stream) ?? [...fields.keys()],
    ...(!retracts(stream) && { appends: true }),
    ...(times.length > 0 && { due: times.map(({ column, keptMs }) => ({ column, delayMs: keptMs })) }),
  };
  const [branch, another] = stream.branches;
  const isPlain = (step: Step): boolean => (step.kind === 'filter' || step.kind === 'project') && isRepeatable(step);
  if (!branch || another || !branch.retracts || branch.loose || !branch.steps.every(isPlain))
    return { stream, side, settled };
  const { head } = branch;
  if (head.kind === 'join') return { stream, side, settled, ...asNested(side, head, branch, role) };
  const isWhole = head.kind === 'read' && !head.read.partitions;
  return {
    stream,
    side,
    settled,
    ...(isWhole && asTable(side, head.read, branch.steps, TableCodec.of(tables(head.read.table)))),
  };
}

/** A join of tables, on a part of this join's key, can give its rows for a key at any time. */
function asNested(
  side: JoinSide,
  spec: JoinSpec,
  { steps, feeders, actors, spread = [] }: Branch,
  role: Role,
): Partial<Input> {
  const [left, right] = spec.sides;
  const origins = side.key.map((column, place) => (role.nullsMatch[place] ? -1 : originOf(steps, column)));
  const columnsAt = (place: number): number[] => [
    ...left.key.slice(place, place + 1).filter((column) => column < left.width),
    ...right.key.slice(place, place + 1).map((column) => left.width + column),
  ];
  const places = left.key.map((_, place) => origins.findIndex((origin) => columnsAt(place).includes(origin)));
  // Its changes come a batch at a time, so in between it cannot count a row's matches.
  const needsCounts = role.facesPreserved && !side.unique;
  if (feeders.length > 0 || (left.preserved && right.preserved) || needsCounts || places.includes(-1)) return {};
  const bucketing = { buckets: actors, places: spread.map((place) => places[place] as number) };
  return { side: { ...side, nested: { spec, steps, places } }, bucketing };
}

/** A table can give its rows for a join key that covers its bucket key. */
function asTable(side: JoinSide, read: TableRead, steps: readonly Step[], codec: TableCodec): Partial<Input> {
  const { key } = side;
  const origins = key.map((column) => read.columns[originOf(steps, column)]?.id);
  const placeOf = (index: number): number => origins.indexOf(codec.column(index).id);
  const parts = knownParts(codec, (index) => placeOf(index) >= 0);
  // The buckets cannot answer for partitions that the lake alone has.
  if (parts === 0 || archivedPartitions(codec.table).length > 0) return {};
  const bound = [
    ...codec.sortIndexes.slice(0, parts),
    ...codec.partitionIndexes.filter((index) => placeOf(index) >= 0),
  ];
  const bindings = bound.map((index): [ColumnId, number] => [codec.column(index).id, placeOf(index)]);
  const isUnread = ({ id }: Column): boolean => !read.columns.some((column) => column.id === id);
  const columns = [...read.columns, ...codec.primaryIndexes.map((index) => codec.column(index)).filter(isUnread)];
  const table: JoinedTable = { read: { ...read, columns }, steps, bindings, parts };
  const bucketing = { buckets: codec.table.settings.buckets, places: codec.bucketIndexes.map(placeOf) };
  return { side: { ...side, table }, bucketing };
}

/** The column before the steps whose very values a column after them holds; -1 if there is none. */
function originOf(steps: readonly Step[], column: number): number {
  const source = (expr: Expr | undefined): number => {
    if (expr?.kind === 'cast' && isText(expr.type) && widening(expr.operand.type, expr.type))
      return source(expr.operand);
    return expr?.kind === 'column' ? expr.index : -1;
  };
  return steps.reduceRight((index, step) => (step.kind === 'project' ? source(step.exprs[index]) : index), column);
}

/** How many actors the join has, and the places of the join key that pick one. */
function spreadOf(left: Input, right: Input, keyLength: number): { actors: number; places: readonly number[] } {
  const [first, second = first] = [left.bucketing, right.bucketing].filter((each) => each !== undefined);
  if (!first || !second) {
    const places = Array.from({ length: keyLength }, (_, place) => place);
    return { actors: keyLength === 0 ? 1 : shuffledActors(left.stream, right.stream), places };
  }
  const isAligned = first.places.join() === second.places.join();
  return { actors: isAligned ? actorsFor(first.buckets, second.buckets) : 1, places: first.places };
}

const harmlessCalls = /^(AND|OR|NOT|IN|BETWEEN|COALESCE|IS .*|[<=>]+)$/;

function mayFail(expr: Expr): boolean {
  return someExpr(expr, (node) =>
    node.kind === 'cast'
      ? !widening(node.operand.type, node.type)
      : node.kind === 'call' && !harmlessCalls.test(node.name),
  );
}

/**
 * While one side is empty the other's rows give nothing, so one table need not be read: the join starts at the end of
 * its log. That takes a side that is not preserved, and none of whose rows could have to be rejected.
 */
function withShortBackfill(left: JoinSide, right: JoinSide): [JoinSide, JoinSide] {
  const able = [right, left].filter(
    ({ table, preserved }) => table && !preserved && !table.steps.flatMap(exprsOfStep).some(mayFail),
  );
  const skipped = able.find(({ unique }) => unique) ?? able[0];
  const started = (side: JoinSide): JoinSide =>
    side === skipped && side.table
      ? { ...side, table: { ...side.table, read: { ...side.table.read, start: 'latest' } } }
      : side;
  return [started(left), started(right)];
}

/** `places` are those of the join key that pick the actor. */
function shapeOf(
  left: Input,
  right: Input,
  places: readonly number[],
  hasResidual: boolean,
): Pick<Stream, 'facts' | 'keys' | 'merged'> {
  const joinIds = ({ stream, side }: Input): symbol[] => idsAt(stream, side.key);
  const [leftIds, rightIds] = [joinIds(left), joinIds(right)];
  const isInner = !left.side.preserved && !right.side.preserved;
  const renamed = (id: symbol): symbol => (isInner ? (leftIds[rightIds.indexOf(id)] ?? id) : id);
  const factsOf = ({ stream, side, settled }: Input, other: Input): Facts[] =>
    stream.facts.slice(0, side.width).map(({ id, notNull }, column) => ({
      id: renamed(id),
      notNull: notNull === true && !other.side.preserved,
      time: settled.get(column),
    }));
  const facts = [...factsOf(left, right), ...factsOf(right, left)];
  const identityOf = ({ stream }: Input): Key | undefined => {
    const key = keyWithin(stream);
    return key && idsAt(stream, key);
  };
  const keysBy = (own: Input, other: Input): Key[] => {
    const [ownKey, otherKey] = [identityOf(own), other.side.unique ? [] : identityOf(other)];
    if (!ownKey || !otherKey || other.side.preserved) return [];
    const spread = places.map((place) => present(joinIds(own)[place], 'a part of the join key'));
    return [[...ownKey, ...otherKey.filter((id) => !joinIds(other).includes(id)), ...spread].map(renamed)];
  };
  const isWhole = ({ stream, side }: Input): boolean =>
    side.preserved && side.unique && side.key.every((column) => stream.facts[column]?.notNull);
  // Two rows that fail a further condition would both come out under their key.
  if (hasResidual || !isWhole(left) || !isWhole(right))
    return { facts, keys: [...keysBy(left, right), ...keysBy(right, left)] };
  const merged = leftIds.map((id, place) => ({
    pair: [id, rightIds[place] as symbol],
    facts: { ...unknown(), notNull: true },
  }));
  return { facts, keys: [merged.map((each) => each.facts.id)], merged };
}

// The right side of a join as of event time: every version of every row.
import { currentSchema, indexesOf, isKeyTable, MillraceError, quoted } from '@millrace/model';
import { compilePredicate } from '../expr/compile.js';
import { callOf, column, columnUses, conjunctsOf, literal, shiftColumns } from '../expr/tree.js';
import { BIGINT, BOOLEAN, STRING } from '../expr/typing.js';
import type { Expr, Plan, ScanPlan } from '../plan.js';
import { changeFieldCount } from '../reads/changes.js';
import { columnsOf, filter, project } from '../steps.js';
import type { FromOf } from '../syntax/ast.js';
import type { Environment } from './binding.js';
import { virtualFields } from './catalog.js';
import { derivedTable, findTable, scanOf, visibleColumns, withWatermark } from './tables.js';

export interface Versions {
  /** The row's columns, and then the version's time, its rank among those of that time, and whether the row exists. */
  readonly plan: Plan;
  readonly width: number;
  /** The columns that identify a row; -1 for one that is not among them. Absent if the join's equalities do. */
  readonly key: readonly number[] | undefined;
}

const [unranked, exists] = [literal(-1n, BIGINT), literal(true, BOOLEAN)];

export function versionsOf({ table, hints }: FromOf<'table'>, env: Environment): Versions {
  const derived = derivedTable(table, env);
  const versions = derived
    ? deduplicated(derived)
    : ofTable(withWatermark(scanOf(findTable(table, env), env.binding.options(hints)), env), env);
  if (versions && !('number' in versions && versions.number !== undefined)) return versions;
  const need = 'a table with a WATERMARK, or a view that keeps the last row of each key by ROW_NUMBER';
  throw new MillraceError('UNSUPPORTED', `a join as of event time needs ${need}, and ${quoted(table.name)} is neither`);
}

/** A key table's versions are its changelog. Its rows stand in for the changes that the log no longer has. */
function ofTable(scan: ScanPlan, env: Environment): Versions | undefined {
  const { table, watermark, options } = scan;
  if (!watermark) return undefined;
  const visible = visibleColumns(scan, env);
  const [exprs, names] = [[...visible.map(({ expr }) => expr), watermark.time], visible.map(({ name }) => name)];
  const rows = project({ ...scan, isSnapshot: isKeyTable(table) }, [...exprs, unranked, exists], names);
  if (!isKeyTable(table)) return { plan: rows, width: names.length, key: undefined };
  const shifted = (expr: Expr): Expr => shiftColumns(expr, changeFieldCount);
  const log: ScanPlan = {
    ...scanOf({ table, suffix: 'changelog', fields: virtualFields(table, 'changelog'), writable: false }, options),
    watermark: { time: shifted(watermark.time), value: shifted(watermark.value) },
  };
  const isNo = (kind: string): Expr => callOf('<>', [column(0, STRING), literal(kind, STRING)], BOOLEAN);
  const changes = project(filter(log, [isNo('update_before')]), [
    ...exprs.map(shifted),
    column(1, BIGINT),
    isNo('delete'),
  ]);
  const key = indexesOf(currentSchema(table), table.primaryKey).map((index) => placeOf(exprs, index));
  return { plan: { kind: 'union', inputs: [rows, changes], fields: rows.fields }, width: names.length, key };
}

/** `number` is the column of the ROW_NUMBER, until a filter has kept only its 1. */
type Deduplicated = Versions & { readonly number: number | undefined };

/** The plan with its deduplication taken out. A row that a later filter drops becomes a version that does not exist. */
function deduplicated(plan: Plan): Deduplicated | undefined {
  const width = plan.fields.length;
  const names = plan.fields.map(({ name }) => name);
  if (plan.kind === 'window') {
    const [call, other] = plan.calls;
    const [order, further] = call?.orderBy ?? [];
    if (call?.name !== 'ROW_NUMBER' || other || !order?.descending || further) return undefined;
    const exprs = [...columnsOf(plan.input), literal(1n, BIGINT), order.expr, unranked, exists];
    const key = call.partitionBy.map((expr) => (expr.kind === 'column' ? expr.index : -1));
    return { plan: project(plan.input, exprs, names), width, key, number: width - 1 };
  }
  if (plan.kind !== 'project' && plan.kind !== 'filter') return undefined;
  const below = deduplicated(plan.input);
  if (!below) return undefined;
  const columns = columnsOf(below.plan);
  if (plan.kind === 'project') {
    const moved = (index: number): number => placeOf(plan.exprs, index);
    const [key, number] = [below.key?.map(moved), below.number === undefined ? undefined : moved(below.number)];
    return { plan: project(below.plan, [...plan.exprs, ...columns.slice(below.width)], names), width, key, number };
  }
  const passes = callOf('AND', [columns.at(-1) as Expr, callOf('IS TRUE', [plan.condition], BOOLEAN)], BOOLEAN);
  const number = conjunctsOf(plan.condition).some((each) => keepsFirst(each, below.number)) ? undefined : below.number;
  return { ...below, plan: project(below.plan, columns.with(-1, passes), names), number };
}

function keepsFirst(conjunct: Expr, number = -1): boolean {
  const uses = columnUses(conjunct);
  const isBound = conjunct.kind === 'call' && /^[<=>]=?$/.test(conjunct.name);
  if (!isBound || uses.length !== 1 || uses[0] !== number) return false;
  const holds = compilePredicate(shiftColumns(conjunct, -number));
  return holds([1n]) && !holds([2n]);
}

function placeOf(exprs: readonly Expr[], index: number): number {
  return exprs.findIndex((expr) => expr.kind === 'column' && expr.index === index);
}

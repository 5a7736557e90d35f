import { currentSchema, isScalar, MillraceError, type Value } from '@millrace/model';
import type { PathOutput } from '@millrace/paimon';
import {
  columnUses,
  compileExpression,
  type Expr,
  exprKey,
  exprsOf,
  jsonPath,
  mapChildren,
  mapExprs,
  mapInputs,
  type Plan,
  replaceColumns,
  type ScanPlan,
} from '@millrace/sql';
import { type Flow, pagesOf, sourceOf } from '../flow.js';
import { lakeSource } from './lake-scan.js';

/** A scan of the lake that also gives scalars within VARIANT columns, after its own columns. */
export interface PathScan extends ScanPlan {
  readonly paths: readonly PathOutput[];
}

/** A cast failed on a row that the query might never have looked at. */
class PathFailure extends MillraceError {}

/**
 * Moves the casts of VARIANT members in a projection or an aggregate, and in the filter below it, into the scan of
 * lake files below that, where a shredded member is a column of its own. Undefined if there are none.
 */
export function withPathsScanned(plan: Plan): Plan | undefined {
  if (plan.kind !== 'project' && plan.kind !== 'aggregate') return undefined;
  const filter = plan.input.kind === 'filter' ? plan.input : undefined;
  const scan = filter?.input ?? plan.input;
  if (scan.kind !== 'scan' || 'paths' in scan || !scan.fields.some(({ type }) => type.kind === 'VARIANT'))
    return undefined;
  if (!lakeSource(scan, { condition: filter?.condition })) return undefined;
  const paths = new Map<string, PathOutput>();
  const extract = (expr: Expr): Expr => {
    const path = paths.get(exprKey(expr)) ?? pathOutput(expr, scan);
    if (!path) return mapChildren(expr, extract);
    paths.set(exprKey(expr), path);
    return { kind: 'column', type: expr.type, index: scan.columns.length + [...paths.values()].indexOf(path) };
  };
  const steps = [plan, ...(filter ? [filter] : [])].map((step) => mapExprs(step, extract));
  if (paths.size === 0) return undefined;
  const used = new Set(steps.flatMap(exprsOf).flatMap((expr) => columnUses(expr)));
  const kept = [...scan.columns.keys()].filter((index) => used.has(index));
  const placeOf = (index: number): number =>
    index < scan.columns.length ? kept.indexOf(index) : index - scan.columns.length + kept.length;
  const fields = [
    ...scan.fields.filter((_, index) => used.has(index)),
    ...[...paths.values()].map(({ path, type }) => ({ name: path.join('.'), type })),
  ];
  const scanned: PathScan = {
    ...scan,
    columns: scan.columns.filter((_, index) => used.has(index)),
    fields,
    paths: [...paths.values()],
  };
  return steps.reduceRight((input: Plan, step) => {
    const moved = mapExprs(step, (expr) =>
      replaceColumns(expr, (column) => ({ ...column, index: placeOf(column.index) })),
    );
    return { ...mapInputs(moved, () => input), ...(step.kind === 'filter' && { fields }) };
  }, scanned);
}

function pathOutput(expr: Expr, { table, columns }: ScanPlan): PathOutput | undefined {
  if (expr.kind !== 'cast' || expr.operand.type.kind !== 'VARIANT' || !isScalar(expr.type)) return undefined;
  const found = membersOf(expr.operand);
  const column = found && currentSchema(table).columns[columns[found.index] as number];
  if (!column || found.path.length === 0) return undefined;
  const cast = compileExpression(replaceColumns(expr, (use) => ({ ...use, index: 0 })));
  const evaluate = (variant: string): Value => {
    try {
      return cast([variant]);
    } catch (error) {
      const { code, message } = MillraceError.from(error);
      throw new PathFailure(code, message);
    }
  };
  return { column: column.id, path: found.path, type: expr.type, evaluate };
}

/** The column, and the names that lead from it to a VARIANT. */
function membersOf(expr: Expr): { index: number; path: string[] } | undefined {
  if (expr.type.kind !== 'VARIANT') return undefined;
  if (expr.kind === 'column') return { index: expr.index, path: [] };
  if (expr.kind !== 'call' || (expr.name !== 'VARIANT_GET' && expr.name !== 'ITEM')) return undefined;
  const [operand, step] = expr.args as [Expr, Expr];
  const outer = membersOf(operand);
  if (!outer || step.kind !== 'literal' || typeof step.value !== 'string') return undefined;
  const names = expr.name === 'ITEM' ? [step.value] : jsonPath(step.value);
  return names.every((name) => typeof name === 'string') ? { ...outer, path: [...outer.path, ...names] } : undefined;
}

/**
 * `fast`, unless a cast fails in it. It casts for every stored row, even one that is filtered out or replaced, so
 * only `exact` can tell whether that is an error. Its scan is loaded before it gives any row.
 */
export function orOnPathFailure(fast: Flow, exact: () => Flow): Flow {
  const otherwise = (error: unknown): Flow => {
    if (error instanceof PathFailure) return exact();
    throw error;
  };
  if (fast.engine === 'DuckDB') {
    return {
      ...fast,
      sql: (run) => fast.sql(run).catch(async (error) => `SELECT * FROM ${await sourceOf(otherwise(error), run)}`),
    };
  }
  return {
    ...fast,
    async *pages(run) {
      try {
        yield* fast.pages(run);
      } catch (error) {
        yield* pagesOf(otherwise(error), run);
      }
    },
  };
}

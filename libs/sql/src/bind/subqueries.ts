import { MillraceError } from '@millrace/model';
import { invalid } from '../errors.js';
import { unifyCompared } from '../expr/coerce.js';
import { callOf, caseOf, column, conjunctsOf, literal } from '../expr/tree.js';
import { BIGINT, BOOLEAN } from '../expr/typing.js';
import type { AggregateCall, CallExpr, Expr, Plan } from '../plan.js';
import { aggregate, columnsOf, distinct, filter, join, plainCall, project } from '../steps.js';
import type { Syntax } from '../syntax/ast.js';
import type { Deferred, Subquery } from './deferred.js';
import type { ExprContext } from './expressions.js';

/** Binds an uncorrelated subquery to a mark. */
export function bindSubquery(
  syntax: Syntax & { kind: 'subquery' | 'exists' | 'in-query' },
  context: ExprContext,
): Expr {
  const { bind } = context.env.binding;
  const { deferred, env, scope, clause } = context;
  if (!deferred) throw new MillraceError('UNSUPPORTED', `a subquery cannot be used in ${clause}`);
  const plan = bind.query(syntax.query, { ...env, outer: scope });
  if (syntax.kind === 'exists') return deferred.subqueries.add({ form: 'exists', plan }, BOOLEAN);
  const columns = columnsOf(plan);
  const operand = syntax.kind === 'in-query' ? bind.value(syntax.operand, context) : undefined;
  const asRow = operand?.type.kind === 'ROW' && operand.type.fields.length === columns.length && columns.length > 1;
  if (columns.length > 1 && !asRow) throw invalid(`this subquery must have one column, not ${columns.length}`);
  const result = asRow ? callOf('ROW', columns, { kind: 'ROW', fields: plan.fields }) : (columns[0] as Expr);
  if (!operand) return deferred.subqueries.add({ form: 'scalar', plan }, result.type);
  const [sought, candidate] = unifyCompared([operand, result], 'IN') as [Expr, Expr];
  return deferred.subqueries.add({ form: 'in', plan: project(plan, [candidate]) }, BOOLEAN, undefined, [sought]);
}

function test(name: string, ...args: Expr[]): Expr {
  return callOf(name, args, BOOLEAN);
}

const zero = literal(0n, BIGINT);

/** Joins subqueries to the right of a plan, as expressions turn out to need them. The plan's columns keep their places. */
export class SubqueryJoiner {
  readonly #values = new Map<number, Expr>();

  constructor(
    public plan: Plan,
    private readonly marks: Deferred['subqueries'],
  ) {}

  /** The expression over `plan` as it is afterwards, without marks of subqueries. */
  readonly lower = (expr: Expr): Expr =>
    this.marks.replace(expr, (index, mark) => {
      const value = this.#values.get(index) ?? this.#valueOf(this.marks.items[index] as Subquery, mark as CallExpr);
      this.#values.set(index, value);
      return value;
    });

  /** Keeps the rows for which `condition` is TRUE. */
  where(condition: Expr): Plan {
    const conjuncts = conjunctsOf(condition).flatMap((conjunct) => {
      const subquery = this.marks.items[this.marks.indexOf(conjunct) ?? -1];
      if (subquery?.form !== 'in') return [this.lower(conjunct)];
      // Here FALSE and NULL both drop the row, so a plain join does it all.
      this.#match('inner', subquery.plan, this.lower((conjunct as CallExpr).args[0] as Expr));
      return [];
    });
    return filter(this.plan, conjuncts);
  }

  #match(type: 'inner' | 'left', subquery: Plan, sought: Expr): Expr {
    const found = column(this.plan.fields.length, sought.type);
    this.plan = join(type, this.plan, distinct(subquery), [test('=', sought, found)]);
    return found;
  }

  #beside(subquery: Plan, ...calls: AggregateCall[]): Expr[] {
    this.plan = join('cross', this.plan, aggregate(subquery, [], calls));
    return columnsOf(this.plan).slice(-calls.length);
  }

  #valueOf({ form, plan }: Subquery, mark: CallExpr): Expr {
    const values = columnsOf(plan);
    const countAll = plainCall('COUNT', [], BIGINT);
    if (form === 'scalar') return this.#beside(plan, plainCall('SINGLE_VALUE', values, mark.type))[0] as Expr;
    if (form === 'exists') return test('>', ...this.#beside(plan, countAll), zero);
    const sought = mark.args[0] as Expr;
    const found = this.#match('left', plan, sought);
    const [rows, known] = this.#beside(plan, countAll, plainCall('COUNT', values, BIGINT)) as [Expr, Expr];
    const branches = [
      [test('IS NOT NULL', found), literal(true, BOOLEAN)],
      [test('=', rows, zero), literal(false, BOOLEAN)],
      [test('OR', test('IS NULL', sought), test('<', known, rows)), literal(null, BOOLEAN)],
    ] as const;
    return caseOf(branches, literal(false, BOOLEAN));
  }
}

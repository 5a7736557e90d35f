import { MillraceError } from '@millrace/model';
import type { OptionList } from '@millrace/schema';
import { located, type SourceLocation } from '../errors.js';
import { sqlLimits } from '../limits.js';
import type { Expr, Plan } from '../plan.js';
import type { FromItem, Hint, Query, Syntax } from '../syntax/ast.js';
import type { SqlCatalog } from './catalog.js';
import type { ExprContext } from './expressions.js';
import type { Relation, Scope } from './scope.js';

export function tooComplex(excess: string): MillraceError {
  return new MillraceError('LIMIT_EXCEEDED', `the statement is too complex: it ${excess}`);
}

const hintReasons = new Map([
  ['OPTIONS', 'it belongs after the name of a table'],
  ['STATE_TTL', "the setting 'millrace.state.ttl' bounds a job's state"],
]);

/** The rules that binding recurses into. They are handed down so that the files of the binder import one way. */
export interface Binders {
  query(query: Query, env: Environment): Plan;
  from(item: FromItem, env: Environment): Relation;
  expr(syntax: Syntax, context: ExprContext): Expr;
  value(syntax: Syntax, context: ExprContext): Expr;
  condition(syntax: Syntax, context: ExprContext): Expr;
}

/** The state of binding one statement: its notices, and the work done so far, which views could otherwise multiply. */
export class Binding {
  readonly notices = new Set<string>();
  /** The views being expanded, to find one that reads itself. */
  readonly openViews = new Set<string>();
  #depth = 0;
  #steps = 0;
  #relations = 0;

  constructor(
    readonly catalog: SqlCatalog,
    readonly bind: Binders,
  ) {}

  /** Binds one node of the syntax tree. A coded error from within gets its location. */
  step<T>(at: SourceLocation, bind: () => T): T {
    try {
      if (++this.#depth > sqlLimits.planDepthMax) throw tooComplex(`is over ${sqlLimits.planDepthMax} levels deep`);
      this.spend(1);
      return bind();
    } catch (error) {
      throw located(error, at);
    } finally {
      this.#depth--;
    }
  }

  spend(steps: number): void {
    this.#steps += steps;
    if (this.#steps > sqlLimits.scriptTokensMax) throw tooComplex(`expands to over ${sqlLimits.scriptTokensMax} parts`);
  }

  /** Accounts for one more table, subquery or join. */
  count(plan: Plan): void {
    this.spend(plan.fields.length);
    if (plan.fields.length > sqlLimits.columnsMax) throw tooComplex(`has over ${sqlLimits.columnsMax} columns`);
    if (++this.#relations > sqlLimits.relationsMax)
      throw tooComplex(`has over ${sqlLimits.relationsMax} tables and subqueries`);
  }

  /** The options of OPTIONS hints. Every other hint gets a notice. */
  options(hints: readonly Hint[]): OptionList {
    this.ignore(hints.filter(({ name }) => name !== 'OPTIONS'));
    return hints.flatMap((hint) => hint.options);
  }

  ignore(hints: readonly Hint[]): void {
    for (const { name } of hints) {
      const reason = hintReasons.get(name) ?? 'it is for another engine';
      this.notices.add(`the hint ${name} is ignored: ${reason}`);
    }
  }
}

/** What names mean at one place in a statement. */
export interface Environment {
  readonly binding: Binding;
  readonly database: string;
  /** The innermost query of a WITH clause, linked to the ones before it. */
  readonly named?: NamedQuery;
  /** The names of the queries around a subquery. */
  readonly outer?: Pick<Scope, 'resolve'>;
}

export interface NamedQuery {
  readonly name: string;
  readonly plan: Plan;
  readonly previous?: NamedQuery;
}

import { heldType } from '@millrace/duckdb';
import { ByteWriter, type DataType, typesOf, type Value } from '@millrace/model';
import {
  compileExpression,
  type EvaluationContext,
  type Evaluator,
  type Expr,
  exprKey,
  isDeterministic,
  type SortKey,
  sortableWriter,
} from '@millrace/sql';
import { type Flow, inJavaScript, sqlFlowOf } from '../flow.js';
import { mapRows } from '../pages.js';
import { columnNames, isOpaque } from './columns.js';
import { isTranslatable, translate } from './expressions.js';

interface Computed {
  readonly type: DataType;
  compile(context: EvaluationContext): Evaluator;
}

/**
 * Gives a DuckDB step the SQL for its expressions over one input. What DuckDB may not evaluate, JavaScript computes as
 * further columns on the way in. Ask for all of them, and then take `flow`.
 */
export class Operands {
  readonly #computed: Computed[] = [];
  readonly #places = new Map<string, number>();
  /** The SQL of the input's own columns. */
  readonly columns: readonly string[];

  constructor(
    private readonly input: Flow,
    private readonly qualifier = '',
  ) {
    this.columns = columnNames(input.types.length, qualifier);
  }

  value(expr: Expr): string {
    if (isTranslatable(expr)) return translate(expr, this.columns);
    return this.#add('value', expr, { type: expr.type, compile: (context) => compileExpression(expr, context) });
  }

  /** Something that compares as the expression does, though it may not be its value. */
  key(expr: Expr): string {
    if (!isOpaque(expr.type)) return this.value(expr);
    const compile = (context: EvaluationContext): Evaluator => {
      const [evaluate, encode] = [compileExpression(expr, context), orderKey(expr.type)];
      return (row) => encode(evaluate(row));
    };
    return this.#add('key', expr, { type: { kind: 'BYTES' }, compile });
  }

  /** One item of ORDER BY. */
  order(key: SortKey): string {
    // DuckDB rebuilds a column from its sort key, in which -0 is 0. The sum makes the key another expression.
    const suffix = heldType(key.expr.type) === 'DOUBLE' ? ' + 0' : '';
    return `${this.key(key.expr)}${suffix} ${direction(key)}`;
  }

  /** The input, followed by the computed columns. */
  get flow(): Flow {
    const computed = this.#computed;
    if (computed.length === 0) return sqlFlowOf(this.input) ?? this.input;
    const types = [...this.input.types, ...typesOf(computed)];
    return inJavaScript(this.input, { types }, (pages, { evaluation }) => {
      const evaluators = computed.map(({ compile }) => compile(evaluation));
      return mapRows(pages, (row) => {
        const longer = row.slice();
        for (const evaluate of evaluators) longer.push(evaluate(row));
        return longer;
      });
    });
  }

  #add(role: string, expr: Expr, computed: Computed): string {
    const identity = `${role} ${isDeterministic(expr) ? exprKey(expr) : this.#computed.length}`;
    const place = this.#places.get(identity) ?? this.#computed.push(computed) - 1;
    this.#places.set(identity, place);
    return `${this.qualifier}c${this.input.types.length + place}`;
  }
}

/** Makes bytes that DuckDB orders and equates as `compareValues` does the nested values themselves. NULL stays NULL. */
function orderKey(type: DataType): (value: Value) => Value {
  const [write, out] = [sortableWriter(type), new ByteWriter()];
  return (value) => {
    if (value === null) return null;
    out.length = 0;
    write(out, value);
    return Buffer.from(out.written());
  };
}

export function direction({ descending, nullsFirst }: SortKey): string {
  return `${descending ? 'DESC' : 'ASC'} NULLS ${nullsFirst ? 'FIRST' : 'LAST'}`;
}

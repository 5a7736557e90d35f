import { hiddenKeyColumn, MillraceError, quoted } from '@millrace/model';
import { invalid } from '../errors.js';
import { mismatch } from '../expr/coerce.js';
import { callOf, column, literal } from '../expr/tree.js';
import { describeType, STRING } from '../expr/typing.js';
import type { Expr, Plan } from '../plan.js';
import { columnsOf, project } from '../steps.js';

export interface NamedColumn {
  readonly name: string;
  readonly expr: Expr;
  /** The alias or the name of its table. */
  readonly table?: string;
  /** A column that JOIN ... USING has merged with its partner. Only `table.name` still reaches it. */
  readonly merged?: boolean;
}

/** A plan, and the names by which a query may refer to its columns. */
export interface Relation {
  readonly plan: Plan;
  readonly columns: readonly NamedColumn[];
}

export function relationOf(plan: Plan, table?: string): Relation {
  return { plan, columns: plan.fields.map(({ name, type }, index) => ({ name, table, expr: column(index, type) })) };
}

/** Applies the column list of an alias or a view. */
export function renamed(plan: Plan, names: readonly string[] | undefined): Plan {
  if (!names) return plan;
  if (names.length === plan.fields.length) return project(plan, columnsOf(plan), names);
  throw invalid(`${names.length} column names are given for ${plan.fields.length} columns`);
}

export function fieldOf(operand: Expr, name: string): Expr {
  const { type } = operand;
  if (type.kind === 'VARIANT') return callOf('ITEM', [operand, literal(name, STRING)], type);
  if (type.kind !== 'ROW') throw mismatch(`${describeType(type)} has no fields, so no field ${quoted(name)}`);
  const index = type.fields.findIndex((field) => field.name === name);
  const field = type.fields[index];
  if (!field) throw new MillraceError('COLUMN_NOT_FOUND', `the ROW has no field ${quoted(name)}`, { column: name });
  return { kind: 'field', operand, index, type: field.type };
}

/** Where a name's column part may stand, in the order tried. A catalog and a database before the table are ignored. */
const columnPlaces = [1, 0, 2, 3];

export class Scope {
  readonly #byName = new Map<string, NamedColumn[]>();

  constructor(readonly columns: readonly NamedColumn[] = []) {
    for (const named of columns) {
      const namesakes = this.#byName.get(named.name);
      if (namesakes) namesakes.push(named);
      else this.#byName.set(named.name, [named]);
    }
  }

  #find(name: string | undefined, table?: string): Expr | undefined {
    const namesakes = name === undefined ? undefined : this.#byName.get(name);
    const found = namesakes?.filter((named) => (table === undefined ? !named.merged : named.table === table)) ?? [];
    if (found.length > 1) throw invalid(`the column ${quoted(name as string)} is ambiguous; qualify it or rename one`);
    return found[0]?.expr;
  }

  /** Reads `table.column`, else `column`, else `database.table.column`, each perhaps followed by fields. */
  resolve(parts: readonly string[]): Expr | undefined {
    for (const context of columnPlaces) {
      const found = this.#find(parts[context], parts[context - 1]);
      if (found) return parts.slice(context + 1).reduce(fieldOf, found);
    }
    return undefined;
  }

  require(parts: readonly string[]): Expr {
    const found = this.resolve(parts);
    if (!found) throw this.notFound(parts);
    return found;
  }

  /** What `*` or `qualifier.*` stands for: the columns of a table, or the fields of a ROW. */
  expand(qualifier: readonly string[]): readonly NamedColumn[] {
    const shown = this.columns.filter((named) => named.name !== hiddenKeyColumn);
    if (qualifier.length === 0) return shown.filter((named) => !named.merged);
    const ofTable = shown.filter((named) => named.table === qualifier.at(-1));
    if (ofTable.length > 0) return ofTable;
    const row = this.resolve(qualifier);
    if (row?.type.kind === 'ROW') return row.type.fields.map(({ name }) => ({ name, expr: fieldOf(row, name) }));
    throw new MillraceError('TABLE_NOT_FOUND', `${quoted(qualifier.join('.'))} is no table in FROM, and no ROW`);
  }

  notFound(parts: readonly string[]): MillraceError {
    const name = parts.at(-1) as string;
    const similar = this.columns.find(
      (named) => named.name !== name && named.name.toLowerCase() === name.toLowerCase(),
    );
    const advice = similar ? `; names are case-sensitive, did you mean ${quoted(similar.name)}?` : '';
    return new MillraceError('COLUMN_NOT_FOUND', `unknown column ${quoted(parts.join('.'))}${advice}`, {
      column: name,
    });
  }
}

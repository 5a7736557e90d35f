import { currentSchema, type Field, indexesOf, isKeyTable, MillraceError, parseScalar, quoted } from '@millrace/model';
import { invalid, located } from '../errors.js';
import { assign, mismatch } from '../expr/coerce.js';
import { column, literal } from '../expr/tree.js';
import { describeType } from '../expr/typing.js';
import type { BoundChange, BoundInsert, Expr, Plan, Target } from '../plan.js';
import { columnsOf, project } from '../steps.js';
import type { Delete, Insert, Query, Syntax, Update } from '../syntax/ast.js';
import type { Environment } from './binding.js';
import type { BindOptions } from './catalog.js';
import { Deferred } from './deferred.js';
import { bindCondition, bindValue, constantContext, type ExprContext } from './expressions.js';
import { bindQueryPlan } from './query.js';
import { Scope } from './scope.js';
import { checkDistinctNames, environmentOf, finished } from './statements.js';
import { SubqueryJoiner } from './subqueries.js';
import { type FoundTable, findTable, scanOf, visibleColumns } from './tables.js';

function writableTable({ table: name }: Insert | Update | Delete, env: Environment): FoundTable {
  if (env.binding.catalog.view?.(name.database ?? env.database, name.name)) {
    throw invalid(`${quoted(name.name)} is a view, which cannot be written to`);
  }
  const found = findTable(name, env);
  if (!found.writable) throw invalid(`${quoted(name.name)} cannot be written to`);
  return found;
}

function targetOf({ table, suffix }: FoundTable, options: Target['options'], columns: readonly number[]): Target {
  return { table, ...(suffix !== undefined && { suffix }), options, columns };
}

/** The index of a column that a statement writes. */
function columnIndexOf({ table, fields }: FoundTable, name: string): number {
  const index = fields.findIndex((field) => field.name === name);
  const readOnly = (why: string): MillraceError =>
    new MillraceError('READ_ONLY_COLUMN', `the column ${quoted(name)} ${why}`, { column: name });
  if (table.computed.some((computed) => computed.name === name)) throw readOnly('is computed, and cannot be written');
  if (index < 0) {
    throw new MillraceError('COLUMN_NOT_FOUND', `the table ${quoted(table.name)} has no column ${quoted(name)}`, {
      column: name,
    });
  }
  if (currentSchema(table).columns[index]?.id === table.settings.autoIncrement?.column) {
    throw readOnly('is auto-increment, and cannot be written; list the other columns');
  }
  return index;
}

function assigned(expr: Expr, { name, type }: Field, row?: number): Expr {
  try {
    const value = assign(expr, type);
    if (value) return value;
    throw mismatch(`expected ${describeType(type)}, got ${describeType(expr.type)}; add a CAST`);
  } catch (error) {
    if (!(error instanceof MillraceError)) throw error;
    if (row === undefined) throw error.within(`column ${quoted(name)}`, { column: name });
    throw error.within(`row ${row}, column ${quoted(name)}`, { row, column: name });
  }
}

function checkWidth(given: number, fields: readonly Field[]): void {
  if (given === fields.length) return;
  const names = quoted(fields.map((field) => field.name).join(', '));
  throw invalid(`INSERT gives ${given} values for ${fields.length} columns: ${names}`);
}

/** Each value goes straight to its column's type, so the rows need no type in common. */
function insertedValues(rows: readonly (readonly Syntax[])[], fields: readonly Field[], env: Environment): Expr[][] {
  const context = constantContext(env, 'VALUES');
  return rows.map((values, row) => {
    let at = (values[0] as Syntax).at;
    try {
      checkWidth(values.length, fields);
      return values.map((value, index) => {
        at = value.at;
        return assigned(bindValue(value, context), fields[index] as Field, row);
      });
    } catch (error) {
      throw located(error, at);
    }
  });
}

function insertedPlan(
  query: Query,
  given: readonly Field[],
  constants: readonly Expr[],
  fields: readonly Field[],
  env: Environment,
): Plan {
  const { body, orderBy, limit, offset } = query;
  if (body.kind === 'values' && orderBy.length === 0 && limit === undefined && offset === undefined) {
    const rows = insertedValues(body.rows, given, env);
    return { kind: 'values', fields, rows: constants.length > 0 ? rows.map((row) => [...row, ...constants]) : rows };
  }
  const source = bindQueryPlan(query, env);
  checkWidth(source.fields.length, given);
  const exprs = columnsOf(source).map((expr, index) => assigned(expr, given[index] as Field));
  return project(
    source,
    [...exprs, ...constants],
    fields.map((field) => field.name),
  );
}

function keyPositions({ table }: FoundTable): number[] {
  return indexesOf(currentSchema(table), table.primaryKey);
}

function bindPartition(found: FoundTable, { partition }: Insert): BoundInsert['partition'] {
  const { table, fields } = found;
  const allowed = indexesOf(currentSchema(table), table.partitionKey);
  const columns = partition.map(([name]) => {
    const index = columnIndexOf(found, name);
    if (allowed.includes(index)) return index;
    throw new MillraceError('INVALID_PARTITION', `${quoted(name)} is no partition column of ${quoted(table.name)}`);
  });
  return {
    columns,
    values: partition.map(([, text], index) => parseScalar((fields[columns[index] as number] as Field).type, text)),
  };
}

export function bindInsert(insert: Insert, options: BindOptions): BoundInsert {
  const env = environmentOf(options);
  return env.binding.step(insert.table.at, () => {
    const found = writableTable(insert, env);
    const partition = bindPartition(found, insert);
    const fixed = insert.partition.map(([name]) => name);
    const names = insert.columns ?? found.fields.map((field) => field.name).filter((name) => !fixed.includes(name));
    checkDistinctNames([...names, ...fixed]);
    const columns = [...names.map((name) => columnIndexOf(found, name)), ...partition.columns];
    const missing = found.fields[keyPositions(found).find((index) => !columns.includes(index)) ?? -1]?.name;
    if (missing !== undefined) {
      throw new MillraceError('MISSING_KEY', `INSERT must name the key column ${quoted(missing)}`, { column: missing });
    }
    const fields = columns.map((index) => found.fields[index] as Field);
    const constants = partition.values.map((value, index) =>
      literal(value, (fields[names.length + index] as Field).type),
    );
    const target = targetOf(found, env.binding.options(insert.hints), columns);
    const plan = insertedPlan(insert.query, fields.slice(0, names.length), constants, fields, env);
    return { ...target, ...finished(plan, env, options), overwrite: insert.overwrite, partition };
  });
}

function bindAssignment(
  found: FoundTable,
  { column: name, value }: Update['assignments'][number],
  context: ExprContext,
): [number, Expr] {
  const index = columnIndexOf(found, name);
  if (keyPositions(found).includes(index)) {
    throw new MillraceError('READ_ONLY_COLUMN', `the key column ${quoted(name)} cannot be updated`, { column: name });
  }
  return [index, assigned(bindValue(value, context), found.fields[index] as Field)];
}

function bindChange(statement: Update | Delete, options: BindOptions): BoundChange {
  const env = environmentOf(options);
  return env.binding.step(statement.table.at, () => {
    const found = writableTable(statement, env);
    if (!isKeyTable(found.table)) {
      const verb = statement.kind.toUpperCase();
      throw invalid(`${verb} needs a primary key, and ${quoted(found.table.name)} is an append-only log table`);
    }
    const scan = scanOf(found, env.binding.options(statement.hints));
    const table = statement.alias?.name ?? statement.table.name;
    const scope = new Scope(visibleColumns(scan, env).map((named) => ({ ...named, table })));
    const deferred = new Deferred();
    const context: ExprContext = { env, scope, deferred, clause: statement.kind.toUpperCase() };
    const assignments = statement.kind === 'update' ? statement.assignments : [];
    checkDistinctNames(assignments.map((assignment) => assignment.column));
    const key = keyPositions(found).map((index): [number, Expr] => [
      index,
      column(index, (found.fields[index] as Field).type),
    ]);
    const written = [
      ...key,
      ...assignments.map((one) => env.binding.step(one.at, () => bindAssignment(found, one, context))),
    ];
    const condition = statement.where && bindCondition(statement.where, context);
    const rows = condition ? new SubqueryJoiner(scan, deferred.subqueries).where(condition) : scan;
    const joiner = new SubqueryJoiner(rows, deferred.subqueries);
    const exprs = written.map(([, expr]) => joiner.lower(expr));
    const columns = written.map(([index]) => index);
    const plan = project(
      joiner.plan,
      exprs,
      columns.map((index) => (found.fields[index] as Field).name),
    );
    return { ...targetOf(found, scan.options, columns), ...finished(plan, env, options) };
  });
}

export const bindUpdate: (update: Update, options: BindOptions) => BoundChange = bindChange;
export const bindDelete: (remove: Delete, options: BindOptions) => BoundChange = bindChange;

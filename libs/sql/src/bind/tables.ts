import {
  type Field,
  MillraceError,
  quoted,
  splitTableName,
  type TableDefinition,
  type TableDescriptor,
} from '@millrace/model';
import type { OptionList } from '@millrace/schema';
import { invalid } from '../errors.js';
import { column } from '../expr/tree.js';
import { planType } from '../expr/typing.js';
import type { Expr, Plan, ScanPlan } from '../plan.js';
import { project } from '../steps.js';
import type { ObjectName } from '../syntax/ast.js';
import { parseExpression, parseQuery } from '../syntax/statements.js';
import type { Environment } from './binding.js';
import { storedFields, virtualFields } from './catalog.js';
import { bindValue } from './expressions.js';
import { type NamedColumn, relationOf, renamed, Scope } from './scope.js';

/** Binds text that the catalog holds. A location within that text would mislead, so errors get that of the use. */
export function inStoredText<T>(what: string, bind: () => T): T {
  try {
    return bind();
  } catch (error) {
    if (!(error instanceof MillraceError)) throw error;
    const { position: _position, ...details } = error.details;
    const message = error.message.replace(/ \(line \d+, column \d+\)$/, '');
    throw new MillraceError(error.code, error.code === 'LIMIT_EXCEEDED' ? message : `in ${what}: ${message}`, details);
  }
}

/** The plan of a WITH query or a view; undefined when the name is neither. */
export function derivedTable({ database, name }: ObjectName, env: Environment): Plan | undefined {
  for (let named = env.named; named && database === undefined; named = named.previous) {
    if (named.name === name) return named.plan;
  }
  const { binding } = env;
  const view = binding.catalog.view?.(database ?? env.database, name);
  if (!view) return undefined;
  const key = `${database ?? env.database}.${name}`;
  if (binding.openViews.has(key)) throw invalid(`the view ${quoted(key)} reads itself`);
  binding.openViews.add(key);
  const plan = inStoredText(`the view ${quoted(key)}`, () => {
    binding.spend(view.queryText.length >> 2);
    return renamed(binding.bind.query(parseQuery(view.queryText), { binding, database: view.database }), view.columns);
  });
  binding.openViews.delete(key);
  return plan;
}

export interface FoundTable {
  readonly table: TableDescriptor;
  readonly suffix?: string;
  readonly fields: readonly Field[];
  readonly writable: boolean;
}

export function findTable(written: ObjectName, env: Environment): FoundTable {
  const { catalog } = env.binding;
  const database = written.database ?? env.database;
  const { name, suffixes } = splitTableName(written.name);
  const table = catalog.table(database, name);
  if (!table) throw new MillraceError('TABLE_NOT_FOUND', `the table ${quoted(`${database}.${name}`)} does not exist`);
  if (suffixes.length === 0) return { table, fields: storedFields(table), writable: true };
  const suffix = suffixes.join('$');
  const virtual = catalog.virtualTable?.(table, suffix);
  const fields =
    virtual?.fields.map(({ name, type }) => ({ name, type: planType(type) })) ?? virtualFields(table, suffix);
  return { table, suffix, fields, writable: virtual?.writable ?? false };
}

export function scanOf({ table, suffix, fields }: FoundTable, options: OptionList): ScanPlan {
  const columns = fields.map((_, index) => index);
  return { kind: 'scan', table, ...(suffix !== undefined && { suffix }), columns, options, fields };
}

/** The stored and the computed columns in their order, as expressions over the stored ones. */
export function allColumns(table: TableDefinition, env: Environment): NamedColumn[] {
  const columns: NamedColumn[] = storedFields(table).map(({ name, type }, index) => ({
    name,
    expr: column(index, type),
  }));
  const place = {
    env: { binding: env.binding, database: env.database },
    scope: new Scope([...columns]),
    clause: 'a computed column',
  };
  for (const { name, expression, position } of table.computed.toSorted((a, b) => a.position - b.position)) {
    const bind = (): Expr => bindValue(parseExpression(expression), place);
    columns.splice(position, 0, { name, expr: inStoredText(`the computed column ${quoted(name)}`, bind) });
  }
  return columns;
}

/** What a query sees of a scan: for a table itself, that includes the computed columns. */
export function visibleColumns(scan: ScanPlan, env: Environment): NamedColumn[] {
  if (scan.suffix === undefined || scan.suffix === 'lake')
    return allColumns(scan.table, { ...env, database: scan.table.database });
  return [...relationOf(scan).columns];
}

/** The table's event time and its watermark, over the stored columns. */
export function watermarkOf(table: TableDefinition, env: Environment): ScanPlan['watermark'] {
  const { watermark } = table;
  if (!watermark) return undefined;
  const scope = new Scope(allColumns(table, env));
  return inStoredText('the watermark', () => ({
    time: scope.require([watermark.column]),
    value: bindValue(parseExpression(watermark.expression), { env, scope, clause: 'a watermark' }),
  }));
}

/** A scan of a table itself, with its watermark. */
export function withWatermark(scan: ScanPlan, { binding }: Environment): ScanPlan {
  const watermark = scan.suffix === undefined && watermarkOf(scan.table, { binding, database: scan.table.database });
  return watermark ? { ...scan, watermark } : scan;
}

export function withComputed(scan: ScanPlan, env: Environment): Plan {
  if (scan.table.computed.length === 0) return scan;
  const columns = visibleColumns(scan, env);
  return project(
    scan,
    columns.map(({ expr }) => expr),
    columns.map(({ name }) => name),
  );
}

import {
  type Column,
  type DataType,
  formatType,
  MillraceError,
  quoted,
  type TableDefinition,
  widening,
} from '@millrace/model';
import { columnFault, optionFault } from '../faults.js';
import { lakeOptions } from '../options/lake-options.js';
import { lakeSettings } from '../options/lake-settings.js';
import { OptionSet } from '../options/option-set.js';
import { checkColumn } from '../rules/column-rules.js';
import { addToOptions, dropFromOptions, renameInOptions, resetOptions, setOptions } from './alter-options.js';
import { type Declaration, type DeclaredColumn, declarationOf, findColumn, isStored } from './declaration.js';
import { asBlackhole, buildTable, type DefinedTable, declaredColumn, namesBlackhole } from './define.js';
import { keepsKeys } from './key-widening.js';
import type { Alteration, ColumnAnchor, ColumnSpec } from './spec.js';

const statement = 'ALTER TABLE';

/** String literals, comments, and identifiers with the dot before or the bracket after that shows they are no column. */
const sqlToken = /'[^']*'|--.*|\/\*[\s\S]*?\*\/|(\.\s*)?(`(?:[^`]|``)*`|"(?:[^"]|"")*"|[\p{L}\p{M}\p{N}_$]+)(\s*\()?/gu;

function unquoted(identifier: string): string {
  const quote = identifier.charAt(0);
  return quote === '`' || quote === '"' ? identifier.slice(1, -1).replaceAll(quote + quote, quote) : identifier;
}

function mentions(expression: string, name: string): boolean {
  return [...expression.matchAll(sqlToken)].some(
    ([, dot, identifier = '', bracket]) => !dot && !bracket && unquoted(identifier) === name,
  );
}

/** Expressions are SQL text that this library cannot rewrite, so a column that one of them reads keeps its name. */
function checkUnread({ columns, watermark }: Declaration, name: string, verb: string): void {
  const reader = columns.find(
    (column) => !isStored(column) && column.name !== name && mentions(column.expression, name),
  );
  if (reader) throw columnFault(name, `cannot be ${verb}: the computed column ${quoted(reader.name)} reads it`);
  if (watermark && (watermark.column === name || mentions(watermark.expression, name))) {
    throw columnFault(name, `cannot be ${verb}: the watermark reads it`);
  }
}

function checkFree({ columns }: Declaration, name: string): void {
  if (!columns.some((column) => column.name === name)) return;
  throw new MillraceError('ALREADY_EXISTS', `column ${quoted(name)} already exists`, { column: name });
}

function placed(columns: readonly DeclaredColumn[], column: DeclaredColumn, place: ColumnAnchor): DeclaredColumn[] {
  const index = place === 'first' ? 0 : columns.indexOf(findColumn(columns, place.after, 'AFTER')) + 1;
  return columns.toSpliced(index, 0, column);
}

function addColumn(declaration: Declaration, spec: ColumnSpec, id: number, place?: ColumnAnchor): Declaration {
  checkFree(declaration, spec.name);
  if ('type' in spec && spec.type.notNull) {
    throw columnFault(spec.name, 'cannot be added as NOT NULL, since existing rows have no value for it');
  }
  const column = declaredColumn(spec, id);
  const columns = place ? placed(declaration.columns, column, place) : [...declaration.columns, column];
  return {
    ...declaration,
    columns,
    options: isStored(column) ? addToOptions(declaration.options, column) : declaration.options,
  };
}

function widenedType(table: TableDefinition, old: Column, wanted: DataType): DataType {
  const type = table.primaryKey.includes(old.id) ? { ...wanted, notNull: true } : wanted;
  const change = `cannot change from ${formatType(old.type)} to ${formatType(type)}`;
  if (!widening(old.type, type)) throw columnFault(old.name, `${change}, which does not hold all its values`);
  if (keepsKeys(table, old, type)) return type;
  throw columnFault(old.name, `${change}: it is in a key, and its rows would no longer be found`);
}

function modifyColumn(
  table: TableDefinition,
  declaration: Declaration,
  spec: ColumnSpec,
  place?: ColumnAnchor,
): Declaration {
  const old = findColumn(declaration.columns, spec.name, statement);
  checkColumn(spec);
  if (isStored(old) !== 'type' in spec) throw columnFault(spec.name, 'cannot change between stored and computed');
  const commented = { ...spec, comment: spec.comment ?? old.comment };
  const column =
    isStored(old) && 'type' in spec
      ? declaredColumn({ ...commented, type: widenedType(table, old, spec.type) }, old.id)
      : declaredColumn(commented, 0);
  const index = declaration.columns.indexOf(old);
  return {
    ...declaration,
    columns: place
      ? placed(declaration.columns.toSpliced(index, 1), column, place)
      : declaration.columns.with(index, column),
  };
}

function retypeColumn(table: TableDefinition, declaration: Declaration, name: string, type: DataType): Declaration {
  const old = findColumn(declaration.columns, name, statement);
  const isRequired = isStored(old) && old.type.notNull;
  return modifyColumn(table, declaration, { name, type: isRequired ? { ...type, notNull: true } : type });
}

function renameColumn(declaration: Declaration, from: string, to: string): Declaration {
  const old = findColumn(declaration.columns, from, statement);
  checkFree(declaration, to);
  checkUnread(declaration, from, 'renamed');
  const rename = (name: string): string => (name === from ? to : name);
  return {
    ...declaration,
    columns: declaration.columns.with(declaration.columns.indexOf(old), { ...old, name: to }),
    primaryKey: declaration.primaryKey.map(rename),
    partitionKey: declaration.partitionKey.map(rename),
    options: renameInOptions(declaration, from, to),
  };
}

function dropColumn(declaration: Declaration, name: string): Declaration {
  const old = findColumn(declaration.columns, name, statement);
  if (declaration.primaryKey.includes(name)) throw columnFault(name, 'cannot be dropped: it is in the primary key');
  if (declaration.partitionKey.includes(name)) throw columnFault(name, 'cannot be dropped: it is in the partition key');
  checkUnread(declaration, name, 'dropped');
  return {
    ...declaration,
    columns: declaration.columns.filter((column) => column !== old),
    options: dropFromOptions(declaration, name),
  };
}

/** No column of the table has ever had this id, or a higher one. */
export function nextColumnId({ schemas }: TableDefinition): number {
  return schemas.flatMap((schema) => schema.columns).reduce((next, { id }) => Math.max(next, id + 1), 0);
}

/**
 * Applies the changes of one ALTER TABLE statement in order, and checks the result by the rules of CREATE TABLE.
 * They add at most one schema. The notices are those that the table did not already have.
 */
export function alterTable(table: TableDefinition, alterations: readonly Alteration[]): DefinedTable {
  let nextId = nextColumnId(table);
  const apply = (declaration: Declaration, change: Alteration): Declaration => {
    switch (change.kind) {
      case 'add-column':
        return addColumn(declaration, change.column, 'type' in change.column ? nextId++ : nextId, change.place);
      case 'modify-column':
        return modifyColumn(table, declaration, change.column, change.place);
      case 'retype-column':
        return retypeColumn(table, declaration, change.name, change.type);
      case 'rename-column':
        return renameColumn(declaration, change.from, change.to);
      case 'drop-column':
        return dropColumn(declaration, change.name);
      case 'set-options':
        return { ...declaration, options: setOptions(declaration.options, change.options) };
      case 'reset-options':
        return { ...declaration, options: resetOptions(declaration.options, change.names) };
    }
  };
  const build = (declaration: Declaration): DefinedTable => {
    const built = buildTable(declaration, table.schemas, table.settings.replicas);
    if (!table.settings.isBlackhole) return built;
    if (namesBlackhole(built.definition)) return asBlackhole(built);
    throw optionFault('connector', 'of a blackhole cannot be changed');
  };
  const before = declarationOf(table);
  const { definition, notices } = build(alterations.reduce(apply, before));
  const known = build(before).notices;
  const fresh = notices.filter((notice) => !known.includes(notice));
  return { definition, notices: switchesVectors(table, definition) ? [...fresh, vectorsNotice] : fresh };
}

const vectorsNotice = "'deletion-vectors.enabled' changes in the lake once no snapshot or tag relies on its old value";

function switchesVectors(before: TableDefinition, after: TableDefinition): boolean {
  const isOn = ({ options }: TableDefinition): boolean => new OptionSet(options).get(lakeOptions.deletionVectors);
  return before.primaryKey.length > 0 && lakeSettings(before).isEnabled && isOn(before) !== isOn(after);
}

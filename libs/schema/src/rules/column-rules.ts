import { type DataType, formatType, limits, MillraceError, quoted } from '@millrace/model';
import type { ColumnSpec } from '../ddl/spec.js';
import { columnFault, firstRepeat } from '../faults.js';

/** The changelog views and the lake add these to a table's own columns. */
const reservedNames = new Set([
  '__bucket',
  '__offset',
  '__timestamp',
  '_change_type',
  '_log_offset',
  '_commit_timestamp',
]);
const typeLengthMax = 2 ** 31 - 1;

function isBetween(value: number, min: number, max: number): boolean {
  return Number.isInteger(value) && value >= min && value <= max;
}

function isName(name: string): boolean {
  return isBetween(name.length, 1, limits.nameLengthMax) && name.isWellFormed() && !name.includes('\0');
}

const nameRule = `1 to ${limits.nameLengthMax} characters, none of them NUL`;

/** What is wrong with a type; undefined when nothing is. */
function typeProblem(type: DataType, depth: number): string | undefined {
  if (depth > limits.depthMax) return `it is nested more than ${limits.depthMax} levels deep`;
  const unless = (holds: boolean, rule: string): string | undefined =>
    holds ? undefined : `${formatType(type)} needs ${rule}`;
  switch (type.kind) {
    case 'DECIMAL':
      return (
        unless(isBetween(type.precision, 1, 38), 'a precision from 1 to 38') ??
        unless(isBetween(type.scale, 0, type.precision), 'a scale from 0 to its precision')
      );
    case 'TIME':
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      return unless(isBetween(type.precision, 0, 9), 'a precision from 0 to 9');
    case 'CHAR':
    case 'BINARY':
    case 'STRING':
    case 'BYTES':
      return unless(isBetween(type.length ?? 1, 1, typeLengthMax), `a length from 1 to ${typeLengthMax}`);
    case 'ARRAY':
      return typeProblem(type.element, depth + 1);
    case 'MAP':
      if (type.key.kind === 'VARIANT') return 'the key of a MAP cannot be VARIANT';
      return typeProblem(type.key, depth + 1) ?? typeProblem(type.value, depth + 1);
    case 'ROW': {
      const names = type.fields.map((field) => field.name);
      const repeat = firstRepeat(names);
      if (!isBetween(names.length, 1, limits.columnsMax)) return `a ROW needs 1 to ${limits.columnsMax} fields`;
      if (repeat !== undefined) return `a ROW has two fields named ${quoted(repeat)}`;
      if (!names.every(isName)) return `the name of a ROW's field must be ${nameRule}`;
      return type.fields.map((field) => typeProblem(field.type, depth + 1)).find((problem) => problem !== undefined);
    }
    default:
      return undefined;
  }
}

export function checkColumn(column: ColumnSpec): void {
  const { name } = column;
  if (!isName(name)) throw new MillraceError('INVALID_NAME', `the column name ${quoted(name)} must be ${nameRule}`);
  if (reservedNames.has(name)) throw columnFault(name, 'has a name that is reserved for system columns');
  const problem = 'type' in column ? typeProblem(column.type, 0) : undefined;
  if (problem !== undefined) throw columnFault(name, `has an invalid type: ${problem}`);
}

export function checkColumns(columns: readonly ColumnSpec[]): void {
  if (columns.length > limits.columnsMax) {
    throw new MillraceError(
      'LIMIT_EXCEEDED',
      `a table has at most ${limits.columnsMax} columns, not ${columns.length}`,
    );
  }
  if (!columns.some((column) => 'type' in column)) {
    throw new MillraceError('INVALID_TABLE', 'a table needs at least one stored column');
  }
  columns.forEach(checkColumn);
  const repeat = firstRepeat(columns.map((column) => column.name));
  if (repeat !== undefined) throw columnFault(repeat, 'is declared twice');
}

import { type Column, formatType, isScalar, MillraceError, quoted } from '@millrace/model';
import { type Declaration, findColumn, isStored, type RuleContext } from '../ddl/declaration.js';
import { columnFault, firstRepeat } from '../faults.js';
import type { Option } from '../options/option.js';
import { isSameValue, OptionSet } from '../options/option-set.js';
import { storageOptions } from '../options/table-options.js';

/** The columns of a key, from its clause or from the option that Paimon takes in its place. */
function keyNames(clause: readonly string[], options: OptionSet, option: Option<readonly string[]>): readonly string[] {
  const names = options.get(option) ?? clause;
  if (clause.length === 0 || isSameValue(names, clause)) return names;
  throw options.fault(option, `disagrees with the table's own clause (${clause.join(', ')})`);
}

/** Resolves a list of columns whose values must have an order. */
export function scalarColumns(find: RuleContext['column'], names: readonly string[], referrer: string): Column[] {
  const repeat = firstRepeat(names);
  if (repeat !== undefined) throw columnFault(repeat, `stands twice in ${referrer}`);
  return names.map((name) => {
    const column = find(name, referrer);
    if (isScalar(column.type)) return column;
    throw columnFault(name, `is ${formatType(column.type)}, which cannot stand in ${referrer}`);
  });
}

/** Parses a declaration's options and settles its primary and partition keys. Primary key columns turn NOT NULL. */
export function ruleContextOf(declaration: Declaration): RuleContext {
  const options = new OptionSet(declaration.options);
  const primaryNames = keyNames(declaration.primaryKey, options, storageOptions.primaryKey);
  const partitionNames = keyNames(declaration.partitionKey, options, storageOptions.partitionKey);
  const all = declaration.columns.map((column) =>
    isStored(column) && primaryNames.includes(column.name)
      ? { ...column, type: { ...column.type, notNull: true } }
      : column,
  );
  const column = (name: string, referrer: string): Column => {
    const found = findColumn(all, name, referrer);
    if (isStored(found)) return found;
    throw columnFault(name, `is computed, so it cannot stand in ${referrer}`);
  };
  const primaryKey = scalarColumns(column, primaryNames, 'the primary key');
  const partitionKey = scalarColumns(column, partitionNames, 'the partition key');
  if (primaryKey.length > 0) {
    const outside = partitionKey.find((part) => !primaryKey.includes(part));
    if (outside) throw columnFault(outside.name, 'is in the partition key, so it must be in the primary key too');
    if (primaryKey.length === partitionKey.length) {
      const names = primaryNames.map(quoted).join(', ');
      throw new MillraceError('INVALID_TABLE', `the primary key (${names}) needs a column outside the partition key`);
    }
  }
  return { columns: all.filter(isStored), primaryKey, partitionKey, options, notices: [...options.notices], column };
}

export function bucketKeyOf({ primaryKey, partitionKey, options, column }: RuleContext): readonly Column[] {
  const names = options.get(storageOptions.bucketKey);
  if (!names) return primaryKey.filter((part) => !partitionKey.includes(part));
  const bucketKey = scalarColumns(column, names, quoted(options.nameOf(storageOptions.bucketKey)));
  for (const part of bucketKey) {
    if (partitionKey.includes(part))
      throw columnFault(part.name, 'is in the partition key, so it cannot be in the bucket key');
    if (primaryKey.length > 0 && !primaryKey.includes(part)) {
      throw columnFault(part.name, 'is in the bucket key, so it must be in the primary key too');
    }
  }
  return bucketKey;
}

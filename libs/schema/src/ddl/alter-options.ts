// How ALTER TABLE changes a table's list of options.

import { type Column, quoted } from '@millrace/model';
import { columnFault, optionFault } from '../faults.js';
import { findOption, isFrozen, isSameOption, noticeForUndeclared, withColumn } from '../options/names.js';
import { isSameValue, OptionSet } from '../options/option-set.js';
import { columnOptions, mergeOptions, partitionOptions } from '../options/table-options.js';
import { renameIn, splitNames } from '../options/value-types.js';
import { fillPattern } from '../partitions/expiry-pattern.js';
import { fitsFunction } from '../rules/aggregate-rules.js';
import type { Declaration } from './declaration.js';
import type { OptionList } from './spec.js';

const frozenProblem = 'cannot be changed once the table exists';

/** 'table.delete.behavior' and 'ignore-delete' take different values but decide one thing, so each replaces both. */
function replaces(changed: string, name: string): boolean {
  const concernsDeletes = (spelling: string): boolean =>
    [mergeOptions.deleteBehavior, mergeOptions.ignoreDelete].some((option) => option.names.includes(spelling));
  return isSameOption(changed, name) || (concernsDeletes(changed) && concernsDeletes(name));
}

/** Each change replaces every spelling of its option. A frozen option may be set only to the value that it has. */
export function setOptions(list: OptionList, changes: OptionList): OptionList {
  const current = new OptionSet(list);
  for (const { option, column, name, value } of new OptionSet(changes).written) {
    if (!option.alterable && !isSameValue(current.get(option, column), value)) throw optionFault(name, frozenProblem);
  }
  const applied = changes.filter(([name]) => !isFrozen(name));
  return [...list.filter(([name]) => !applied.some(([changed]) => replaces(changed, name))), ...applied];
}

export function resetOptions(list: OptionList, names: readonly string[]): OptionList {
  for (const name of names) {
    if (isFrozen(name)) throw optionFault(name, frozenProblem);
    // This throws for a misspelt name.
    if (!findOption(name)) noticeForUndeclared(name);
  }
  return list.filter(([name]) => !names.some((reset) => replaces(reset, name)));
}

/** A new column that the table's default function cannot merge gets one that can; SET may then choose another. */
export function addToOptions(list: OptionList, { name, type }: Column): OptionList {
  const options = new OptionSet(list);
  const fallback = options.get(mergeOptions.defaultAggregate);
  if (fallback === undefined || options.spelling(columnOptions.aggregate, name)) return list;
  if (options.get(mergeOptions.engine) === 'aggregation' && fitsFunction(fallback, type)) return list;
  return [...list, [`fields.${name}.aggregate-function`, 'last_non_null_value']];
}

function renameInOption(
  declaration: Declaration,
  [name, text]: OptionList[number],
  from: string,
  to: string,
): [string, string] {
  const key = findOption(name);
  if (!key) return [name, text];
  const { option, column } = key;
  if (option === partitionOptions.expiryPattern) {
    return [name, fillPattern(text, declaration.partitionKey, (part) => `$${part === from ? to : part}`)];
  }
  const value = option.type.rename?.(text, from, to) ?? text;
  if (column === undefined) return [name, value];
  const owner = option === columnOptions.sequenceGroup ? renameIn(column, from, to) : column === from ? to : column;
  return [withColumn(name, column, owner), value];
}

export function renameInOptions(declaration: Declaration, from: string, to: string): OptionList {
  return declaration.options.map((entry) => {
    const renamed = renameInOption(declaration, entry, from, to);
    if (isSameValue(renamed, entry) || isSameValue(splitNames(to), [to])) return renamed;
    throw columnFault(from, `stands in option ${quoted(entry[0])}, so its name can have no comma or outer space`);
  });
}

/** A dropped column takes its own options with it and leaves its sequence group. Any other mention stops the drop. */
export function dropFromOptions(declaration: Declaration, dropped: string): OptionList {
  return declaration.options.flatMap((entry): OptionList => {
    const [name, text] = entry;
    const { option, column } = findOption(name) ?? {};
    if (option !== columnOptions.sequenceGroup && column === dropped) return [];
    if (option === columnOptions.sequenceGroup && !splitNames(column ?? '').includes(dropped)) {
      const members = splitNames(text).filter((member) => member !== dropped);
      if (members.length < splitNames(text).length) return members.length > 0 ? [[name, members.join(',')]] : [];
    }
    if (isSameValue(renameInOption(declaration, entry, dropped, `${dropped}_`), entry)) return [entry];
    throw columnFault(dropped, `cannot be dropped: option ${quoted(name)} names it`);
  });
}

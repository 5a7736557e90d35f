// What an option's name refers to.
import { MillraceError, nearestName, quoted } from '@millrace/model';
import {
  columnTuningNames,
  recordExpiryNames,
  timeTravelNames,
  tuningNames,
  tuningPrefixes,
} from './foreign-options.js';
import { lakeOptions } from './lake-options.js';
import type { Option } from './option.js';
import { queryOptions } from './query-options.js';
import { columnOptions, mergeOptions, partitionOptions, storageOptions } from './table-options.js';

/** A declared option. `column` is what stands between `fields.` and a column option's name. */
export interface OptionKey {
  readonly option: Option;
  readonly column?: string;
}

function byName(...groups: Record<string, Option>[]): Map<string, Option> {
  const options = groups.flatMap((group) => Object.values(group));
  return new Map(options.flatMap((option) => option.names.map((name) => [name, option])));
}

const tableLevel = byName(storageOptions, mergeOptions, partitionOptions, lakeOptions, queryOptions);
const columnLevel = byName(columnOptions);
const knownNames = [...tableLevel.keys(), ...tuningNames, ...recordExpiryNames, ...timeTravelNames];
const columnPrefix = 'fields.';

export function findOption(name: string): OptionKey | undefined {
  const option = tableLevel.get(name);
  if (option) return { option };
  if (!name.startsWith(columnPrefix)) return undefined;
  const rest = name.slice(columnPrefix.length);
  const match = [...columnLevel].find(([suffix]) => rest.endsWith(`.${suffix}`));
  return match && { option: match[1], column: rest.slice(0, -match[0].length - 1) };
}

/** Whether ALTER TABLE may not change the option. */
export function isFrozen(name: string): boolean {
  return findOption(name)?.option.alterable === false;
}

/** The name of the column option `name` of `column`, moved to the column `to`. */
export function withColumn(name: string, column: string, to: string): string {
  return `${columnPrefix}${to}${name.slice(columnPrefix.length + column.length)}`;
}

/** Whether two names are spellings of one option. */
export function isSameOption(left: string, right: string): boolean {
  const [a, b] = [findOption(left), findOption(right)];
  return a && b ? a.option === b.option && a.column === b.column : left === right;
}

function nearestColumnOption(name: string): string | undefined {
  const [head = '', ...parts] = name.split('.');
  if (parts.length < 2 || nearestName(head, ['fields']) === undefined) return undefined;
  for (const suffixParts of parts.length > 2 ? [2, 1] : [1]) {
    const suffix = nearestName(parts.slice(-suffixParts).join('.'), columnLevel.keys());
    if (suffix) return `${columnPrefix}${parts.slice(0, -suffixParts).join('.')}.${suffix}`;
  }
  return undefined;
}

function nearestOption(name: string): string | undefined {
  const otherPrefix = name.startsWith('table.') ? name.slice('table.'.length) : `table.${name}`;
  if (tableLevel.has(otherPrefix)) return otherPrefix;
  return nearestName(name, knownNames) ?? nearestColumnOption(name);
}

/** Judges a name that `findOption` does not know: throws, or returns a notice, or nothing for a user's own key. */
export function noticeForUndeclared(name: string): string | undefined {
  const ignored = `option ${quoted(name)} has no effect in Millrace`;
  const isColumnName = name.startsWith(columnPrefix);
  if (tuningNames.includes(name)) return ignored;
  if (isColumnName && columnTuningNames.some((suffix) => name.endsWith(`.${suffix}`))) return ignored;
  if (recordExpiryNames.includes(name))
    return `${ignored}; 'table.row.ttl' expires rows by the time of their last change`;
  if (timeTravelNames.includes(name)) {
    throw new MillraceError('UNSUPPORTED', `option ${quoted(name)} is not supported`);
  }
  const nearest = nearestOption(name);
  if (nearest !== undefined || isColumnName || name.startsWith('table.')) {
    const hint = nearest === undefined ? '' : `; did you mean ${quoted(nearest)}?`;
    throw new MillraceError('INVALID_OPTION', `there is no option ${quoted(name)}${hint}`);
  }
  return tuningPrefixes.some((prefix) => name.startsWith(prefix)) ? ignored : undefined;
}

import {
  type Column,
  formatType,
  isText,
  isTimestamp,
  type MergeSpec,
  quoted,
  type SequenceGroup,
} from '@millrace/model';
import { compact, idsOf, type RuleContext } from '../ddl/declaration.js';
import { columnFault, optionFault } from '../faults.js';
import type { Option } from '../options/option.js';
import { isSameValue } from '../options/option-set.js';
import { columnOptions, mergeOptions } from '../options/table-options.js';
import { splitNames } from '../options/value-types.js';
import { aggregatesOf } from './aggregate-rules.js';
import { deleteRules } from './delete-rules.js';
import { scalarColumns } from './key-rules.js';

interface Group {
  readonly sequence: readonly Column[];
  readonly members: readonly Column[];
}

const folding = ['aggregation', 'partial_update'];

/** The engines under which an option means something; an option that is not listed suits them all. */
const enginesOf = new Map<Option, readonly string[]>([
  ...Object.values(columnOptions).map((option): [Option, string[]] => [option, folding]),
  [columnOptions.sequenceGroup, ['partial_update']],
  [mergeOptions.defaultAggregate, folding],
  [mergeOptions.versionColumn, ['versioned']],
  [mergeOptions.sequence, ['last_row', 'versioned', ...folding]],
  [mergeOptions.partialRemoves, ['partial_update']],
  [mergeOptions.groupRemoves, ['partial_update']],
  [mergeOptions.aggregationRemoves, ['aggregation']],
]);

function checkEngineOptions({ options, primaryKey, notices }: RuleContext): void {
  const engine = options.get(mergeOptions.engine);
  for (const { option, name, value } of [...options.among(mergeOptions), ...options.among(columnOptions)]) {
    if (value === false) continue;
    if (primaryKey.length === 0) {
      if (option !== mergeOptions.ignoreDelete) throw optionFault(name, 'needs a table with a primary key');
      notices.push(`option ${quoted(name)} has no effect on a table without a primary key; see 'sink.ignore-delete'`);
    }
    const engines = enginesOf.get(option);
    if (engines && !engines.includes(engine)) {
      throw optionFault(name, `needs the merge engine ${engines.join(' or ')}, and this table's is ${engine}`);
    }
  }
}

function sequenceOf({ options, column }: RuleContext): Column[] {
  const version = options.get(mergeOptions.versionColumn);
  const names = options.get(mergeOptions.sequence);
  if (version === undefined) {
    if (names) return scalarColumns(column, names, "'sequence.field'");
    if (options.get(mergeOptions.engine) !== 'versioned') return [];
    throw options.fault(mergeOptions.versionColumn, 'must name the version column of a versioned table');
  }
  if (names && !isSameValue(names, [version])) {
    throw options.fault(mergeOptions.versionColumn, "disagrees with 'sequence.field'");
  }
  const found = column(version, `option ${quoted(options.nameOf(mergeOptions.versionColumn))}`);
  if (found.type.kind === 'INT' || found.type.kind === 'BIGINT' || isTimestamp(found.type)) return [found];
  throw columnFault(version, `is ${formatType(found.type)}, but a version column is INT, BIGINT or a timestamp`);
}

/** Reads the sequence groups, and adds their sequence columns to `reserved`. */
function groupsOf({ options, column }: RuleContext, reserved: Map<Column, string>): Group[] {
  const taken = new Map(reserved);
  return options.among({ group: columnOptions.sequenceGroup }).map(({ name, column: names = '', value }) => {
    const referrer = `option ${quoted(name)}`;
    const sequence = scalarColumns(column, splitNames(names), referrer);
    // Paimon lets a group list its own sequence among its members.
    const members = (value as string[])
      .map((member) => column(member, referrer))
      .filter((member) => !sequence.includes(member));
    for (const part of [...sequence, ...members]) {
      const role = taken.get(part);
      if (role) throw columnFault(part.name, `is ${role}, so it cannot stand in ${referrer}`);
      taken.set(part, `in the sequence group ${quoted(name)}`);
    }
    for (const part of sequence) reserved.set(part, 'the sequence of a group');
    return { sequence, members };
  });
}

function groupSpecs({ options, column }: RuleContext, groups: readonly Group[]): SequenceGroup[] {
  const referrer = `option ${quoted(options.nameOf(mergeOptions.groupRemoves))}`;
  const removers = (options.get(mergeOptions.groupRemoves) ?? []).map((name) => column(name, referrer));
  const stray = removers.find((remover) => !groups.some(({ sequence }) => sequence.includes(remover)));
  if (stray) throw columnFault(stray.name, `is not the sequence of a group, so it cannot stand in ${referrer}`);
  return groups.map(({ sequence, members }) => ({
    sequence: idsOf(sequence),
    members: idsOf(members),
    removesRow: sequence.some((part) => removers.includes(part)),
  }));
}

function rowKindOf({ options, column, primaryKey }: RuleContext): Column | undefined {
  const name = options.get(mergeOptions.rowKind);
  const found = name === undefined ? undefined : column(name, "option 'rowkind.field'");
  if (!found || (isText(found.type) && !primaryKey.includes(found))) return found;
  throw columnFault(found.name, "must be a text column outside the primary key to stand in 'rowkind.field'");
}

export function mergeSpecOf(context: RuleContext, autoIncrement: Column | undefined): MergeSpec {
  const { options } = context;
  checkEngineOptions(context);
  const engine = options.get(mergeOptions.engine);
  const sequence = sequenceOf(context);
  if (autoIncrement && sequence.includes(autoIncrement)) {
    throw columnFault(autoIncrement.name, 'is auto-increment, so it cannot be a sequence');
  }
  const reserved = new Map(sequence.map((column) => [column, "in 'sequence.field'"]));
  for (const column of context.primaryKey) reserved.set(column, 'in the primary key');
  if (autoIncrement) reserved.set(autoIncrement, 'auto-increment');
  const groups = groupsOf(context, reserved);
  const open = new Set(engine === 'aggregation' ? context.columns : groups.flatMap((group) => group.members));
  return compact({
    engine: engine === 'versioned' ? 'last_row' : engine,
    // A key column is equal in every write to a row, so it orders nothing.
    sequence: idsOf(sequence.filter((column) => !context.primaryKey.includes(column))),
    sequenceDescending: options.get(mergeOptions.sequenceOrder) === 'descending',
    groups: groupSpecs(context, groups),
    aggregates: aggregatesOf(context, { open, reserved }),
    ...deleteRules(options, groups.length > 0),
    rowKindColumn: rowKindOf(context)?.id,
  });
}

import type { ColumnRoles } from '../column-roles.js';
import { compileFold, keepStored, lastNonNullValue, lastValue } from '../folds/aggregates.js';
import type { Combine, Fold } from '../folds/fold.js';

/** A column and the function that merges it. */
export interface Member extends Fold {
  readonly index: number;
  /** Takes back a value whose sequence is older than the stored one. */
  readonly retractLate: Combine | undefined;
}

/** Columns that one sequence orders: a sequence group, or all the rest under `sequence.field` or no sequence. */
export interface Section {
  readonly sequence: readonly number[];
  readonly members: readonly Member[];
  readonly descending: boolean;
  /** A group passes over a write whose sequence is all NULL. */
  readonly isGroup: boolean;
  readonly removesRow: boolean;
}

function compileMember(roles: ColumnRoles, index: number, isGroup: boolean): Member {
  const { type } = roles.column(index);
  const aggregate = roles.aggregate(index);
  const fold = aggregate ? compileFold(aggregate, type) : isGroup ? lastValue : lastNonNullValue;
  const retractsToNull = fold === lastValue || fold === lastNonNullValue;
  const ignoresRetraction =
    aggregate?.ignoreRetract ||
    (!isGroup && roles.spec.engine === 'partial_update') ||
    // The +U that follows a -U replaces the value, and NULL may not stand there meanwhile.
    (retractsToNull && type.notNull);
  const retract = ignoresRetraction ? keepStored : fold.retract;
  const retractLate = retractsToNull && !(isGroup && aggregate) ? keepStored : retract;
  return { index, first: fold.first, add: fold.add, addLate: fold.addLate, retract, retractLate };
}

/** Divides the columns of a partial-update or aggregation table among their sequences. */
export function compileSections(roles: ColumnRoles): Section[] {
  const groups = roles.spec.groups.map(
    (group): Section => ({
      sequence: roles.indexes(group.sequence),
      members: roles.indexes(group.members).map((index) => compileMember(roles, index, true)),
      descending: false,
      isGroup: true,
      removesRow: group.removesRow === true,
    }),
  );
  const sequence = roles.indexes(roles.spec.sequence);
  const grouped = roles.spec.groups.flatMap((group) => roles.indexes([...group.sequence, ...group.members]));
  const taken = new Set([...sequence, ...grouped]);
  const rest: Section = {
    sequence,
    members: roles.values.filter((index) => !taken.has(index)).map((index) => compileMember(roles, index, false)),
    descending: roles.spec.sequenceDescending,
    isGroup: false,
    removesRow: roles.spec.removeRecordOnDelete,
  };
  return [...groups, rest];
}

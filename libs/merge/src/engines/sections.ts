import type { Layout } from '../column-roles.js';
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

function compileMember(layout: Layout, index: number, isGroup: boolean): Member {
  const { type } = layout.column(index);
  const aggregate = layout.aggregate(index);
  const fold = aggregate ? compileFold(aggregate, type) : isGroup ? lastValue : lastNonNullValue;
  const retractsToNull = fold === lastValue || fold === lastNonNullValue;
  const ignoresRetraction =
    aggregate?.ignoreRetract ||
    (!isGroup && layout.spec.engine === 'partial_update') ||
    // The +U that follows a -U replaces the value, and NULL may not stand there meanwhile.
    (retractsToNull && type.notNull);
  const retract = ignoresRetraction ? keepStored : fold.retract;
  const retractLate = retractsToNull && !(isGroup && aggregate) ? keepStored : retract;
  return { index, first: fold.first, add: fold.add, addLate: fold.addLate, retract, retractLate };
}

/** Divides the columns of a partial-update or aggregation table among their sequences. */
export function compileSections(layout: Layout): Section[] {
  const groups = layout.spec.groups.map(
    (group): Section => ({
      sequence: layout.indexes(group.sequence),
      members: layout.indexes(group.members).map((index) => compileMember(layout, index, true)),
      descending: false,
      isGroup: true,
      removesRow: group.removesRow === true,
    }),
  );
  const sequence = layout.indexes(layout.spec.sequence);
  const grouped = layout.spec.groups.flatMap((group) => layout.indexes([...group.sequence, ...group.members]));
  const taken = new Set([...sequence, ...grouped]);
  const rest: Section = {
    sequence,
    members: layout.values.filter((index) => !taken.has(index)).map((index) => compileMember(layout, index, false)),
    descending: layout.spec.sequenceDescending,
    isGroup: false,
    removesRow: layout.spec.removeRecordOnDelete,
  };
  return [...groups, rest];
}

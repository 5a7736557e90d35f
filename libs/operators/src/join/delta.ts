import { type Row, typesOf, type Value } from '@millrace/model';
import type { Changes } from '../flow/changes.js';
import type { JoinSide } from '../job-plan.js';
import { type MapKey, type MapKeyMaker, mapKeyMaker } from '../state/keys.js';

/**
 * A delta is joined in three passes: rows that went, rows that changed and kept their join key, and rows that came.
 * So whatever identifies an output row, its old image is retracted before its new one is inserted.
 */
export const passes = [0, 1, 2] as const;
export type Pass = (typeof passes)[number];

export interface DeltaRow {
  readonly row: Row;
  readonly weight: number;
  /** Set once the row needs no padded output any more. */
  isAnswered: boolean;
}

/** The changes with one join key. In the middle pass each retraction is followed by its insertion. */
export interface DeltaGroup {
  readonly key: Row;
  readonly passes: [DeltaRow[], DeltaRow[], DeltaRow[]];
}

/** Most groups have one row, so their other passes share this. */
const none: DeltaRow[] = [];

/** Groups net changes by their join key. */
export function deltaGrouper(side: JoinSide, joinKeyOf: MapKeyMaker): (changes: Changes) => Map<MapKey, DeltaGroup> {
  const identify = mapKeyMaker(typesOf(side.fields), side.identity);
  return (changes) => {
    const groups = new Map<MapKey, DeltaGroup>();
    changes.forEach((row, weight) => {
      const joinKey = joinKeyOf(row);
      let group = groups.get(joinKey);
      if (!group) {
        group = { key: side.key.map((column) => row[column] as Value), passes: [none, none, none] };
        groups.set(joinKey, group);
      }
      const [pass, each] = [weight < 0 ? 0 : 2, { row, weight, isAnswered: false }];
      if (group.passes[pass] === none) group.passes[pass] = [each];
      else group.passes[pass]?.push(each);
    });
    for (const group of groups.values()) pairUp(group, identify);
    return groups;
  };
}

function pairUp(group: DeltaGroup, identify: MapKeyMaker): void {
  const [went, , came] = group.passes;
  if (went === none || came === none) return;
  const changed: DeltaRow[] = [];
  group.passes[1] = changed;
  const waiting = new Map<MapKey, DeltaRow[]>();
  for (const old of went.splice(0)) {
    const identity = identify(old.row);
    if (!waiting.get(identity)?.push(old)) waiting.set(identity, [old]);
  }
  for (const current of came.splice(0)) {
    const old = waiting.get(identify(current.row))?.pop();
    if (old) changed.push(old, current);
    else came.push(current);
  }
  for (const olds of waiting.values()) for (const old of olds) went.push(old);
}

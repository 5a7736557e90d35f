// The receiving half of an aggregate. It keeps one entry for each group, and emits the old row and the new.
import { compareValues, nulls, type Row } from '@millrace/model';
import { Changes, Emitter, type Flow } from '../flow/changes.js';
import { router } from '../flow/router.js';
import type { AggregateSpec } from '../job-plan.js';
import { changesIn, type Operator, type OperatorContext } from '../operator.js';
import { pack, spaces, unpack } from '../state/entries.js';
import { compileCalls } from './calls.js';
import { combinedTypes, type GroupData, groupIdentity, groupRow, setsOf } from './combiner.js';

interface Touched {
  readonly identity: string;
  readonly data: GroupData;
  readonly parts: readonly GroupData[];
  readonly before: Row | Error | undefined;
}

/** Groups that are brought up to date at once. */
const sliceGroupsMax = 1024;

export function aggregateOperator(spec: AggregateSpec, context: OperatorContext, next: Flow): Operator {
  const { state, pacer } = context;
  const calls = compileCalls(spec);
  const sets = setsOf(spec);
  const out = new Emitter(next, pacer);

  function resultOf(data: GroupData): Row | Error {
    try {
      return groupRow(spec, calls, data);
    } catch (error) {
      return error as Error;
    }
  }

  async function update(slice: readonly (readonly [string, GroupData[]])[]): Promise<void> {
    const stored = await state.get(slice.map(([identity]) => ({ group: spaces.group + identity, sub: '' })));
    const groups = slice.map(([identity, parts], index): Touched => {
      const [bytes, [key, set]] = [stored[index], parts[0] as GroupData];
      const data: GroupData = bytes
        ? unpack(bytes)
        : [key, set, 0, calls.map(({ accumulator }) => accumulator.initial())];
      return { identity, data, parts, before: bytes ? resultOf(data) : undefined };
    });
    for (const [call, { accumulator }] of calls.entries()) {
      const updates = groups.map(({ identity, data, parts }) => ({
        group: `${spaces.values}${call}:${identity}`,
        total: data[3][call],
        parts: parts.map((part) => part[3][call]),
      }));
      await accumulator.apply(updates, state);
      for (const [index, { data }] of groups.entries()) data[3][call] = updates[index]?.total;
      if (pacer.isDue) await pacer.turn();
    }
    for (const group of groups) {
      finish(group);
      if (out.isStrained) await out.relieve();
    }
  }

  function finish({ identity, data, parts, before }: Touched): void {
    data[2] = parts.reduce((rows, part) => rows + part[2], data[2]);
    const exists = data[2] > 0 || sets[data[1]]?.length === 0;
    state.put({ group: spaces.group + identity, sub: '' }, exists ? pack(data) : null);
    const after = exists ? resultOf(data) : undefined;
    if (after instanceof Error && !(before instanceof Error)) {
      context.reject(spec.fields.slice(0, spec.keys.length), data[0], 1, after);
    }
    const [old, current] = [before, after].map((row) => (row instanceof Error ? undefined : row));
    if (old && current && compareValues(old, current) === 0) return;
    if (old) out.add(old, -1);
    if (current) out.add(current, 1);
  }

  async function apply({ rows }: Changes): Promise<void> {
    const byGroup = new Map<string, GroupData[]>();
    for (const [identity, bytes] of rows as [string, Uint8Array][]) {
      const part = unpack<GroupData>(bytes);
      if (!byGroup.get(identity)?.push(part)) byGroup.set(identity, [part]);
    }
    const all = [...byGroup];
    for (let from = 0; from < all.length; from += sliceGroupsMax) await update(all.slice(from, from + sliceGroupsMax));
    await out.flush();
  }

  return {
    // A group without keys has its row even when there is no input.
    start: () => {
      const actorOf = router(combinedTypes, { columns: [0], asBuckets: false }, context.actors);
      const empty = new Changes();
      sets.forEach((columns, set) => {
        const nothing = calls.map(({ accumulator }) => accumulator.gather().save());
        const row = [groupIdentity(set, ''), pack([nulls(spec.keys.length), set, 0, nothing])];
        if (columns.length === 0 && actorOf(row) === context.index) empty.add(row, 1);
      });
      return apply(empty);
    },
    process: (arrivals) => apply(changesIn(arrivals)),
  };
}

// The receiving half of an aggregate. It keeps one entry for each group, and emits the old row and the new.
import { nulls, type Row } from '@millrace/model';
import { Changes, Emitter, type Flow } from '../flow/changes.js';
import { router } from '../flow/router.js';
import type { AggregateSpec } from '../job-plan.js';
import { changesIn, type Operator, type OperatorContext } from '../operator.js';
import { pack, type StateKey, spaces, unpack } from '../state/entries.js';
import { dueTime, never } from '../time/due.js';
import { type Closer, Expiry } from '../time/expiry.js';
import type { Update } from './accumulator.js';
import { compileCalls, storesValues } from './calls.js';
import { combinedTypes, type GroupData, groupIdentity, setsOf } from './combiner.js';
import { emitChange, groupResult } from './results.js';

interface Touched extends StateKey {
  readonly identity: string;
  /** Packed, since they may wait for many other groups. */
  readonly packed: Uint8Array[];
}

interface Group {
  readonly touched: Touched;
  readonly data: GroupData;
  readonly parts: readonly GroupData[];
  readonly before: Row | Error | undefined;
  /** For which it has a timer. */
  readonly due: number;
}

function valuesGroup(call: number, identity: string): string {
  return `${spaces.values}${call}:${identity}`;
}

/** One call's share of a group. Most accumulators never ask for its name. */
class CallUpdate implements Update<unknown, unknown> {
  constructor(
    private readonly of: Group,
    private readonly call: number,
  ) {}

  get group(): string {
    return valuesGroup(this.call, this.of.touched.identity);
  }

  get total(): unknown {
    return this.of.data[3][this.call];
  }

  set total(total: unknown) {
    this.of.data[3][this.call] = total;
  }

  get parts(): unknown[] {
    return this.of.parts.map((part) => part[3][this.call]);
  }
}

/** Groups that are brought up to date at once. */
const sliceGroupsMax = 512;

export function aggregateOperator(spec: AggregateSpec, context: OperatorContext, next: Flow): Operator {
  const { state, pacer } = context;
  const calls = compileCalls(spec);
  const sets = setsOf(spec);
  const out = new Emitter(next, pacer);
  const { closing } = spec;
  const expiry = new Expiry(state);

  /** A due time may come from a key or from one call, so it is known even if another call's result is not. */
  function dueOf([key, , , totals]: GroupData): number {
    const row = [...key];
    for (const { column } of closing?.due ?? []) {
      const call = column - key.length;
      if (call >= 0) row[column] = calls[call]?.accumulator.result(totals[call]) ?? null;
    }
    return dueTime(closing?.due ?? [], row);
  }

  const resultOf = (data: GroupData): Row | Error => groupResult(spec, calls, data);

  async function update(slice: readonly Touched[]): Promise<void> {
    const stored = await state.get(slice);
    const groups = slice.map((touched, index): Group => {
      const bytes = stored[index];
      const parts = touched.packed.map((part) => unpack<GroupData>(part));
      const data = bytes ? unpack<GroupData>(bytes) : initialData(parts[0] as GroupData);
      const before = bytes && !closing?.isFinal ? resultOf(data) : undefined;
      return { touched, data, parts, before, due: bytes && closing ? dueOf(data) : never };
    });
    for (const [call, { accumulator }] of calls.entries()) {
      const updates = groups.map((group) => new CallUpdate(group, call));
      await accumulator.apply(updates, state);
      if (pacer.isDue) await pacer.turn();
    }
    for (const group of groups) {
      finish(group);
      if (out.isStrained) await out.relieve();
    }
  }

  function initialData([key, set]: GroupData): GroupData {
    return [key, set, 0, calls.map(({ accumulator }) => accumulator.initial())];
  }

  function finish({ touched, data, parts, before, due }: Group): void {
    for (const part of parts) data[2] += part[2];
    const exists = data[2] > 0 || sets[data[1]]?.length === 0;
    state.put(touched, exists ? pack(data) : null);
    if (closing && exists && dueOf(data) !== due) expiry.remind(dueOf(data), touched.identity);
    if (!closing?.isFinal) emitChange(spec, data[0], before, exists ? resultOf(data) : undefined, context, out);
  }

  const close: Closer = async (items, limit) => {
    const keys = items.map(([identity]) => ({ group: spaces.group + identity, sub: '', identity }));
    for (const [index, bytes] of (await state.get(keys)).entries()) {
      const [key, data] = [keys[index] as (typeof keys)[number], bytes && unpack<GroupData>(bytes)];
      if (!data || dueOf(data) > limit) continue;
      if (closing?.isFinal) emitChange(spec, data[0], undefined, resultOf(data), context, out);
      state.put(key, null);
      for (const [call, each] of spec.calls.entries())
        if (storesValues(each, spec.retracts)) expiry.removeGroup(valuesGroup(call, key.identity));
    }
    await out.flush();
    await out.relieve();
  };

  async function apply({ rows }: Changes): Promise<void> {
    const byGroup = new Map<string, Touched>();
    for (const row of rows) {
      const identity = row[0] as string;
      const part = row[1] as Uint8Array;
      if (!byGroup.get(identity)?.packed.push(part))
        byGroup.set(identity, { group: spaces.group + identity, sub: '', identity, packed: [part] });
    }
    const all = [...byGroup.values()];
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
    ...(closing && { advance: (watermark: number) => expiry.advance(watermark, close) }),
  };
}

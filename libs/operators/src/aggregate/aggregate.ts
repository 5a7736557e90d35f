// The receiving half of an aggregate. It keeps one entry for each group, and emits the old row and the new.
import { compareValues, nulls, type Row } from '@millrace/model';
import { Changes, Emitter, type Flow } from '../flow/changes.js';
import { router } from '../flow/router.js';
import type { AggregateSpec } from '../job-plan.js';
import { changesIn, type Operator, type OperatorContext } from '../operator.js';
import { pack, type StateKey, spaces, unpack } from '../state/entries.js';
import type { Update } from './accumulator.js';
import { compileCalls } from './calls.js';
import { combinedTypes, type GroupData, groupIdentity, groupRow, setsOf } from './combiner.js';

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
}

/** One call's share of a group. Most accumulators never ask for its name. */
class CallUpdate implements Update<unknown, unknown> {
  constructor(
    private readonly of: Group,
    private readonly call: number,
  ) {}

  get group(): string {
    return `${spaces.values}${this.call}:${this.of.touched.identity}`;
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

  function resultOf(data: GroupData): Row | Error {
    try {
      return groupRow(spec, calls, data);
    } catch (error) {
      return error as Error;
    }
  }

  async function update(slice: readonly Touched[]): Promise<void> {
    const stored = await state.get(slice);
    const groups = slice.map((touched, index): Group => {
      const bytes = stored[index];
      const parts = touched.packed.map((part) => unpack<GroupData>(part));
      const data = bytes ? unpack<GroupData>(bytes) : initialData(parts[0] as GroupData);
      return { touched, data, parts, before: bytes ? resultOf(data) : undefined };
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

  function finish({ touched, data, parts, before }: Group): void {
    for (const part of parts) data[2] += part[2];
    const exists = data[2] > 0 || sets[data[1]]?.length === 0;
    state.put(touched, exists ? pack(data) : null);
    const after = exists ? resultOf(data) : undefined;
    if (after instanceof Error && !(before instanceof Error)) {
      context.reject(spec.fields.slice(0, spec.keys.length), data[0], 1, after);
    }
    const old = before instanceof Error ? undefined : before;
    const current = after instanceof Error ? undefined : after;
    if (old && current && compareValues(old, current) === 0) return;
    if (old) out.add(old, -1);
    if (current) out.add(current, 1);
  }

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
  };
}

// Window functions in a job. A step computes the end of each partition that it touches twice, and emits what differs.
import { MillraceError, typesOf } from '@millrace/model';
import { type Changes, Emitter, type Flow } from '../flow/changes.js';
import type { OverSpec } from '../job-plan.js';
import { changesIn, type Operator, type OperatorContext } from '../operator.js';
import { bounded, keyEncoder, orderEncoder, rowText } from '../state/keys.js';
import { dueTime, never } from '../time/due.js';
import { type Closer, Expiry } from '../time/expiry.js';
import { sortedByTime } from '../time/hold.js';
import { firstPassing, firstPeer, type Item } from './frames.js';
import { spanMsOf } from './reach.js';
import { headKey, Sequence, StoredItem } from './sequence.js';
import { type Change, differences, placeOf, Window, withChanges } from './window.js';

/** Rows of one partition that are in memory at once. */
const recomputedRowsMax = 200_000;
const partitionsAtOnceMax = 256;

export function overOperator(spec: OverSpec, context: OperatorContext, next: Flow): Operator {
  const { state, pacer } = context;
  const { closing } = spec;
  const types = typesOf(spec.input);
  const [partitionOf, orderOf, text] = [
    keyEncoder(types, spec.partition),
    orderEncoder(types, spec.order),
    rowText(types),
  ];
  const window = new Window(spec);
  const out = new Emitter(next, pacer);
  const expiry = new Expiry(state);
  const dueOf = (item: Item | undefined): number => (item && closing ? dueTime(closing.due, item.row) : never);
  /** How long after its last row is due a partition can be forgotten. */
  const spanMs = closing?.of === 'partition' ? 0 : Math.max(...spec.calls.map(({ call }) => spanMsOf(call)));

  async function load(partitions: readonly string[]): Promise<Sequence[]> {
    const heads = await state.get(partitions.map(headKey));
    return partitions.map((partition, index) => new Sequence(state, partition, text, heads[index]));
  }

  /** Reads back until the first row that is needed has one before it. False if that is too far. */
  async function loadUntil(sequence: Sequence, needed: () => number): Promise<boolean> {
    while (sequence.hasEarlier && needed() <= 0) {
      if (sequence.items.length >= recomputedRowsMax) return false;
      await sequence.loadEarlier();
      if (pacer.isDue) await pacer.turn();
    }
    return true;
  }

  async function emit(changes: ReturnType<typeof differences>): Promise<void> {
    for (const [{ row }, before, after] of changes) {
      if (Array.isArray(before)) out.add(row.concat(before), -1);
      if (Array.isArray(after)) out.add(row.concat(after), 1);
      else if (after && !(before instanceof Error)) context.reject(spec.input, row, 1, after);
      if (out.isFull) await out.relieve();
    }
  }

  function refuse(changes: readonly Change[]): void {
    const why = `the row would have over ${recomputedRowsMax} rows of its OVER partition computed again`;
    for (const [{ row }] of changes) context.reject(spec.input, row, 1, new MillraceError('LIMIT_EXCEEDED', why));
  }

  /** Rows that are final come after all others, and change no earlier result. */
  async function append(sequence: Sequence, changes: readonly Change[]): Promise<void> {
    const added = withChanges([], changes);
    if (added.length === 0) return;
    const { needed } = window.reach([...sequence.items, added[0] as Item], sequence.items.length);
    if (sequence.items.length - Math.max(0, needed) >= recomputedRowsMax) return refuse(changes);
    const from = sequence.items.length;
    sequence.items = sequence.items.concat(added);
    await emit(differences([[], []], [added, window.results(sequence.items, from, sequence.carries)]));
    if (closing?.of === 'partition') return;
    await sequence.dropBefore(window.reach(sequence.items, sequence.items.length - 1).needed, window.carryOver);
    save(sequence);
  }

  async function update(sequence: Sequence, changes: readonly Change[]): Promise<void> {
    const first = changes.reduce(
      (least, [item]) => (item.order < least.order ? item : least),
      (changes[0] as Change)[0],
    );
    const reach = (): ReturnType<Window['reach']> => {
      const before = sequence.items.slice(0, placeOf(sequence.items, first.order));
      return window.reach([...before, first], before.length);
    };
    if (!(await loadUntil(sequence, () => reach().needed))) return refuse(changes);
    const [{ affected }, { items, carries }] = [reach(), sequence];
    sequence.items = items.slice(0, affected).concat(withChanges(items.slice(affected), changes));
    const endOf = (all: readonly Item[]) => [all.slice(affected), window.results(all, affected, carries)] as const;
    await emit(differences(endOf(items), endOf(sequence.items)));
    save(sequence);
  }

  function save(sequence: Sequence): void {
    const last = dueOf(sequence.items.at(-1));
    const due = spanMs === never && !closing?.isFinal ? last : last + spanMs;
    if (!sequence.hasTimer && due < never) {
      sequence.hasTimer = true;
      expiry.remind(due, sequence.partition);
    }
    sequence.save(window.carryOver, closing?.isFinal ?? false);
  }

  /** Forgets a partition that no row can concern any more, or else the rows that none can. */
  const close: Closer = async (partitions, limit) => {
    for (const sequence of await load(partitions.map(([partition]) => partition))) {
      await loadUntil(sequence, () => sequence.items.length);
      const last = dueOf(sequence.items.at(-1));
      if (last + spanMs <= limit) {
        await sequence.clear();
        continue;
      }
      const needed = (): number => {
        const { items } = sequence;
        const closed = firstPassing(0, items.length, (index) => dueOf(items[index]) > limit);
        return closed === 0 ? 0 : window.reach(items, firstPeer(items, closed - 1)).needed;
      };
      if (await loadUntil(sequence, needed)) await sequence.dropBefore(needed(), window.carryOver);
      sequence.hasTimer = false;
      if (spanMs === never && last <= limit) sequence.save(window.carryOver, false);
      else save(sequence);
    }
  };

  async function apply({ rows, weights }: Changes): Promise<void> {
    const byPartition = new Map<string, Change[]>();
    for (const [index, row] of rows.entries()) {
      const weight = weights[index] as number;
      try {
        window.check(row);
        const [partition, item] = [
          bounded(partitionOf(row)),
          new StoredItem(orderOf(row), text.encode(row), text, row),
        ];
        if (!byPartition.get(partition)?.push([item, weight])) byPartition.set(partition, [[item, weight]]);
      } catch (error) {
        context.reject(spec.input, row, weight, error);
      }
    }
    const partitions = [...byPartition.keys()];
    for (let from = 0; from < partitions.length; from += partitionsAtOnceMax) {
      for (const sequence of await load(partitions.slice(from, from + partitionsAtOnceMax))) {
        await (closing?.isFinal ? append : update)(sequence, byPartition.get(sequence.partition) as Change[]);
        if (out.isStrained) await out.relieve();
      }
    }
    await out.flush();
  }

  const operator: Operator = {
    process: (arrivals) => apply(changesIn(arrivals)),
    ...(closing && { advance: (watermark: number) => expiry.advance(watermark, close) }),
  };
  return closing?.isFinal ? sortedByTime({ ...spec, due: closing.due }, context, operator) : operator;
}

// The receiving half of an aggregate over overlapping windows. It keeps an entry for each key and block of slices.
import { present, type Row } from '@millrace/model';
import { jobStateOf, type Summary } from '@millrace/sql';
import { type Changes, Emitter, type Flow } from '../flow/changes.js';
import type { AggregateSpec } from '../job-plan.js';
import { changesIn, type Operator, type OperatorContext } from '../operator.js';
import { pack, type StateKey, spaces, unpack } from '../state/entries.js';
import { beforeAll, msOf, never, timestampOf } from '../time/due.js';
import { type Closer, Expiry } from '../time/expiry.js';
import { compileCalls } from './calls.js';
import type { GroupData } from './combiner.js';
import { emitChange, groupResult } from './results.js';
import { blockOf, type Dated, endAfter, endsOf, type Merge, type Totals, windowsOf, withParts } from './slices.js';

/** The key has no window's end. Rows with no time have a block of their own, with one slice that never ends. */
type Block = readonly [key: Row, slices: readonly Dated[]];

/** A step's parts for one key, by block. */
interface Touched {
  readonly identity: string;
  readonly key: Row;
  readonly parts: Map<number, Dated[]>;
}

/** Blocks that are brought up to date at once. */
const blocksAtOnceMax = 512;

export function slicedOperator(spec: AggregateSpec, context: OperatorContext, next: Flow): Operator {
  const { state, pacer } = context;
  const { closing } = spec;
  const slices = present(spec.slices, 'the slices');
  const delayMs = closing?.due[0]?.delayMs ?? never;
  const calls = compileCalls(spec);
  const summaries = spec.calls.map(({ call }) => jobStateOf(call, spec.retracts) as Summary);
  const merge: Merge = ([rows, totals], [more, parts]) => [
    rows + more,
    summaries.map((summary, call) => summary.merge(totals[call], parts[call])),
  ];
  const out = new Emitter(next, pacer);
  const expiry = new Expiry(state);
  /** How far apart the blocks of one window are. */
  const reach = slices.isCumulative ? 0 : slices.sizeMs;
  const nameOf = (identity: string, block: number): string => `${block} ${identity}`;
  const keyOf = (name: string): StateKey => ({ group: spaces.group + name, sub: '' });

  async function load(names: readonly string[]): Promise<Map<string, Block>> {
    const distinct = [...new Set(names)];
    const blocks = new Map<string, Block>();
    for (const [index, bytes] of (await state.get(distinct.map(keyOf))).entries())
      if (bytes) blocks.set(distinct[index] as string, unpack<Block>(bytes));
    return blocks;
  }

  function windowsIn(blocks: Map<string, Block>, identity: string, block: number, ends: [number, number]): Dated[] {
    const slicesOf = (start: number): readonly Dated[] => blocks.get(nameOf(identity, start))?.[1] ?? [];
    if (block === never) return [...slicesOf(block)];
    return windowsOf(slices, [slicesOf(block), slicesOf(block + reach)], ends, merge);
  }

  function emit(key: Row, end: number, before: Totals | undefined, after: Totals | undefined): void {
    const whole = [...key, timestampOf(end)];
    const [old, current] = [before, after].map(
      (each) => each && groupResult(spec, calls, [whole, 0, each[0], [...each[1]]]),
    );
    emitChange(spec, whole, old, current, context, out);
  }

  /** The blocks in which the windows of the touched slices start. */
  const startsOf = ({ parts }: Touched): Set<number> =>
    new Set([...parts.keys()].flatMap((block) => [block - reach, block]));

  /** A block's timer goes from one end to the next if its windows are final. Otherwise it waits for the last. */
  function begin(name: string, block: number): boolean {
    const [first, last] = endsOf(slices, block);
    const closed = context.watermark().input - delayMs;
    const end = closing?.isFinal ? Math.max(first, closed > beforeAll ? endAfter(slices, closed) : first) : last;
    if (end <= last) expiry.remind(end + delayMs, name);
    return end <= last;
  }

  async function update(some: readonly Touched[]): Promise<void> {
    const wanted = (each: Touched): number[] =>
      [...startsOf(each)].flatMap((block) => (closing?.isFinal ? block : [block, block + reach]));
    const before = await load(some.flatMap((each) => wanted(each).map((block) => nameOf(each.identity, block))));
    const after = new Map(before);
    for (const touched of some) {
      const { identity, key, parts } = touched;
      for (const block of startsOf(touched)) {
        const [name, added] = [nameOf(identity, block), parts.get(block)];
        const old = before.get(name);
        // A block without slices is there only to give its windows when they close.
        if (!added && (old || !closing?.isFinal)) continue;
        if (!old && closing && !begin(name, block)) continue;
        const changed: Block = [key, withParts(old?.[1] ?? [], added ?? [], merge)];
        after.set(name, changed);
        state.put(keyOf(name), changed[1].length > 0 || closing ? pack(changed) : null);
      }
      if (!closing?.isFinal) await emitChanges(touched, before, after);
    }
    await out.relieve();
  }

  async function emitChanges(touched: Touched, before: Map<string, Block>, after: Map<string, Block>): Promise<void> {
    const { identity, key, parts } = touched;
    for (const block of startsOf(touched)) {
      const [first, last] = endsOf(slices, block);
      const changed = [...(parts.get(block) ?? []), ...(parts.get(block + reach) ?? [])].map(([end]) => end);
      const ends: [number, number] = [Math.max(first, Math.min(...changed)), last];
      const old = new Map(windowsIn(before, identity, block, ends));
      const current = new Map(windowsIn(after, identity, block, ends));
      for (const end of new Set([...old.keys(), ...current.keys()])) emit(key, end, old.get(end), current.get(end));
      if (out.isStrained) await out.relieve();
    }
  }

  const close: Closer = async (items, limit) => {
    const due = items.map(([name, time]) => {
      const [block, identity] = [Number.parseInt(name, 10), name.slice(name.indexOf(' ') + 1)];
      return { name, block, identity, first: time - delayMs, last: endsOf(slices, block)[1] };
    });
    const blocks = await load(due.flatMap(({ name, identity, block }) => [name, nameOf(identity, block + reach)]));
    const open = endAfter(slices, limit - delayMs);
    for (const { name, block, identity, first, last } of due) {
      const [key] = blocks.get(name) ?? [];
      if (key && closing?.isFinal) {
        const ends: [number, number] = [first, Math.min(last, open - 1)];
        for (const [end, totals] of windowsIn(blocks, identity, block, ends)) emit(key, end, undefined, totals);
      }
      if (open <= last) expiry.remind(open + delayMs, name);
      else state.put(keyOf(name), null);
      if (out.isStrained) await out.relieve();
    }
    await out.flush();
  };

  async function apply({ rows }: Changes): Promise<void> {
    const byKey = new Map<string, Touched>();
    for (const [identity, packed] of rows as [string, Uint8Array][]) {
      const [key, , count, totals] = unpack<GroupData>(packed);
      const touched = byKey.get(identity) ?? { identity, key: key.slice(0, -1), parts: new Map<number, Dated[]>() };
      const part: Dated = [msOf(key.at(-1)), [count, totals]];
      const block = blockOf(slices, part[0]);
      if (!touched.parts.get(block)?.push(part)) touched.parts.set(block, [part]);
      byKey.set(identity, touched);
    }
    const all = [...byKey.values()];
    for (let from = 0; from < all.length; from += blocksAtOnceMax)
      await update(all.slice(from, from + blocksAtOnceMax));
    await out.flush();
  }

  return {
    process: (arrivals) => apply(changesIn(arrivals)),
    ...(closing && { advance: (watermark: number) => expiry.advance(watermark, close) }),
  };
}

// Top-N and deduplication. Each partition is a bag of rows, and a step emits how its first N changed.
import { type Row, typesOf } from '@millrace/model';
import { type Changes, Emitter, type Flow } from './flow/changes.js';
import type { TopSpec } from './job-plan.js';
import { changesIn, type Operator, type OperatorContext } from './operator.js';
import { type Bag, BagEditor, emptyBag, firstValues } from './state/bag.js';
import { pack, spaces, unpack } from './state/entries.js';
import { bounded, keyEncoder, orderEncoder, rowText } from './state/keys.js';
import { dueTime } from './time/due.js';
import { type Closer, Expiry } from './time/expiry.js';
import { sortedByTime } from './time/hold.js';

export function topOperator(spec: TopSpec, context: OperatorContext, next: Flow): Operator {
  const { state, pacer } = context;
  const { limit, retracts, newestFirst, restates } = spec;
  const closing = spec.closing?.of === 'partition' ? spec.closing : undefined;
  const expiry = new Expiry(state);
  const types = typesOf(spec.input);
  const [partitionOf, orderOf, text] = [
    keyEncoder(types, spec.partition),
    orderEncoder(types, spec.order),
    rowText(types),
  ];
  const out = new Emitter(next, pacer);
  const numbered = (value: string, place: number): Row => [...text.decode(value), BigInt(place + 1)];

  function emitDifference(before: readonly string[], after: readonly string[]): void {
    for (const [place, value] of before.entries()) if (value !== after[place]) out.add(numbered(value, place), -1);
    for (const [place, value] of after.entries()) if (value !== before[place]) out.add(numbered(value, place), 1);
  }

  async function apply({ rows, weights }: Changes): Promise<void> {
    const members = new Map<string, number[]>();
    rows.forEach((row, index) => {
      const key = bounded(partitionOf(row));
      if (!members.get(key)?.push(index)) members.set(key, [index]);
    });
    const keys = [...members.keys()].map((key) => ({ group: spaces.partition + key, sub: '' }));
    const stored = await state.get(keys);
    const editor = new BagEditor({ wanted: limit, retracts, newestFirst });
    const touched: { bag: Bag; before: string[]; indexes: number[] }[] = [];
    for (const [key, indexes] of members) {
      const bytes = stored[touched.length];
      const bag = bytes ? unpack<Bag>(bytes) : emptyBag();
      if (closing && !bytes) expiry.remind(dueTime(closing.due, rows[indexes[0] as number] as Row), key);
      touched.push({ bag, before: firstValues(bag, limit), indexes });
      for (const index of indexes) {
        const row = rows[index] as Row;
        editor.change(spaces.tail + key, bag, orderOf(row), text.encode(row), weights[index] as number);
      }
      if (pacer.isDue) await pacer.turn();
    }
    await editor.finish(state);
    for (const [place, key] of keys.entries()) {
      const { bag, before, indexes } = touched[place] as (typeof touched)[number];
      const after = firstValues(bag, limit);
      const isSame = before.length === after.length && before.every((value, at) => value === after[at]);
      if (retracts || !isSame) state.put(key, bag.head.length > 0 ? pack(bag) : null);
      if (restates) {
        for (const index of indexes) out.add([...(rows[index] as Row), 0n], weights[index] as number);
        const hasRetracted = indexes.some((index) => (weights[index] as number) < 0);
        if (hasRetracted && after[0] !== undefined) out.add(numbered(after[0], 0), 0);
      } else if (!closing?.isFinal) emitDifference(before, after);
      if (out.isStrained) await out.relieve();
    }
    await out.flush();
  }

  const close: Closer = async (items) => {
    const keys = items.map(([key]) => ({ group: spaces.partition + key, sub: '', tail: spaces.tail + key }));
    for (const [index, bytes] of (await state.get(keys)).entries()) {
      const [key, bag] = [keys[index] as (typeof keys)[number], bytes && unpack<Bag>(bytes)];
      if (!bag) continue;
      if (closing?.isFinal) emitDifference([], firstValues(bag, limit));
      if (bag.hasTail) expiry.removeGroup(key.tail);
      state.put(key, null);
      if (out.isStrained) await out.relieve();
    }
    await out.flush();
  };

  const operator: Operator = {
    process: (arrivals) => apply(changesIn(arrivals)),
    ...(closing && { advance: (watermark: number) => expiry.advance(watermark, close) }),
  };
  return spec.closing?.of === 'row' ? sortedByTime({ ...spec, due: spec.closing.due }, context, operator) : operator;
}

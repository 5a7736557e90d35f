import { paceEveryRows } from '@millrace/actor';
import { type DataType, type Row, typesOf, type Value } from '@millrace/model';
import { Changes, consolidated } from '../flow/changes.js';
import type { JoinSpec } from '../job-plan.js';
import { changesIn, type OperatorContext } from '../operator.js';
import { addTally, applyTallies, type Counted, type Tally } from '../state/counts.js';
import { spaces, unpack } from '../state/entries.js';
import { bounded, keyEncoder, rowText } from '../state/keys.js';
import { dueTime } from '../time/due.js';
import type { Expiry } from '../time/expiry.js';
import { canMatch, type Side } from './side.js';

/** Names the entries of one side that have a join key. */
export function groupNamer({ sides }: JoinSpec, input: 0 | 1): (joinKey: Row) => string {
  const { fields, key } = sides[input];
  const encode = keyEncoder(key.map((column) => fields[column]?.type as DataType));
  return (joinKey) => `${spaces.index}${input}${bounded(encode(joinKey))}`;
}

/** A side whose rows are kept in the actor's state, under their join key. Rows that can match nothing are not kept. */
export function indexedSide(spec: JoinSpec, input: 0 | 1, { state, pacer }: OperatorContext, expiry: Expiry): Side {
  const { nullsMatch } = spec;
  const { fields, key, due } = spec.sides[input];
  const types = typesOf(fields);
  const text = rowText(types);
  const groupOf = groupNamer(spec, input);
  return {
    async advance(arrivals, take) {
      const { rows, weights } = changesIn(arrivals);
      const tallies = new Map<string, Tally<string> & { row: Row }>();
      const unmatchable = new Changes();
      for (const [index, row] of rows.entries()) {
        const [joinKey, weight] = [key.map((column) => row[column] as Value), weights[index] as number];
        if (canMatch(joinKey, nullsMatch)) {
          const item = text.encode(row);
          const tally = { group: groupOf(joinKey), sub: bounded(item), item, weight, row };
          addTally<string>(tallies, tally);
        } else unmatchable.add(row, weight);
        if (index % paceEveryRows === 0 && pacer.isDue) await pacer.turn();
      }
      const net = consolidated(unmatchable, text.encode);
      const all = [...tallies.values()].filter(({ weight }) => weight !== 0);
      for (const [index, { before, after }] of (await applyTallies(state, all)).entries()) {
        const tally = all[index] as (typeof all)[number];
        if (after !== before) net.add(tally.row, after - before);
        if (due && before === 0 && after > 0) expiry.removeEntry(dueTime(due, tally.row), tally);
      }
      await take(net);
    },
    async rowsWith(keys, visit, hasEnough) {
      for await (const page of state.scan(keys.map(groupOf), { hasEnough })) {
        const found = new Changes();
        for (const { value } of page) {
          const [count, item] = unpack<Counted<string>>(value);
          found.add(text.decode(item), count);
        }
        await visit(found);
      }
    },
  };
}

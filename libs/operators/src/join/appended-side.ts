import { paceEveryRows } from '@millrace/actor';
import { ByteReader, ByteWriter, type Row, rowCodec, typesOf, type Value } from '@millrace/model';
import { Changes } from '../flow/changes.js';
import type { JoinSpec } from '../job-plan.js';
import { changesIn, type OperatorContext } from '../operator.js';
import { pack, uniqueNames, unpack } from '../state/entries.js';
import { type MapKey, mapKeyMaker } from '../state/keys.js';
import { beforeAll, dueTime } from '../time/due.js';
import type { Expiry } from '../time/expiry.js';
import { groupNamer } from './indexed-side.js';
import { canMatch, type Side } from './side.js';

const runBytesMax = 64 * 1024;

/** As `indexedSide`, for rows that are never retracted. None has to be found again, so a step's rows of one key are one entry. */
export function appendedSide(spec: JoinSpec, input: 0 | 1, { state, pacer }: OperatorContext, expiry: Expiry): Side {
  const { fields, key, due } = spec.sides[input];
  const [codec, mapKeyOf] = [rowCodec(typesOf(fields)), mapKeyMaker(typesOf(fields), key)];
  const [groupOf, newSub, out] = [groupNamer(spec, input), uniqueNames(), new ByteWriter()];

  function store(group: string, indexes: readonly number[], { rows, weights }: Changes): void {
    for (let at = 0; at < indexes.length; ) {
      const entry = { group, sub: newSub() };
      let last = beforeAll;
      for (out.length = 0; at < indexes.length && out.length < runBytesMax; at++) {
        const row = rows[indexes[at] as number] as Row;
        out.varint(weights[indexes[at] as number] as number);
        codec.write(out, row);
        if (due) last = Math.max(last, dueTime(due, row));
      }
      state.put(entry, pack(out.written()));
      if (due) expiry.removeEntry(last, entry);
    }
  }

  return {
    async advance(arrivals, take) {
      const changes = changesIn(arrivals);
      const byKey = new Map<MapKey, number[]>();
      changes.rows.forEach((row, index) => {
        const mapKey = mapKeyOf(row);
        if (!byKey.get(mapKey)?.push(index)) byKey.set(mapKey, [index]);
      });
      let count = 0;
      for (const indexes of byKey.values()) {
        const joinKey = key.map((column) => changes.rows[indexes[0] as number]?.[column] as Value);
        if (canMatch(joinKey, spec.nullsMatch)) store(groupOf(joinKey), indexes, changes);
        if (++count % paceEveryRows === 0 && pacer.isDue) await pacer.turn();
      }
      await take(changes);
    },
    async rowsWith(keys, visit, hasEnough) {
      for await (const page of state.scan(keys.map(groupOf), { hasEnough })) {
        const found = new Changes();
        for (const { value } of page) {
          const bytes = unpack<Uint8Array>(value);
          for (const run = new ByteReader(bytes); run.at < bytes.length; ) {
            const weight = run.varint();
            found.add(codec.read(run), weight);
          }
        }
        await visit(found);
      }
    },
  };
}

// The sending half of an aggregate: each step's rows become one part for each group that it touches.

import { paceEveryRows } from '@millrace/actor';
import { type DataType, type Row, typesOf, type Value, weightOf } from '@millrace/model';
import { aggregateOf, type Gatherer } from '@millrace/sql';
import { Emitter, type Flow, type FlowContext } from '../flow/changes.js';
import type { AggregateSpec } from '../job-plan.js';
import { pack } from '../state/entries.js';
import { bounded, keyEncoder, type MapKey, mapKeyMaker } from '../state/keys.js';
import { type CompiledCall, compileCalls, storesValues } from './calls.js';

/** What is known of a group, or of a part of its rows: its key and grouping set, the count of rows, and for each call a total or a part. */
export type GroupData = [key: Row, set: number, rows: number, calls: unknown[]];

/** A combined row is the group's identity and its packed `GroupData`. */
export const combinedTypes: readonly DataType[] = [{ kind: 'STRING' }, { kind: 'BYTES' }];

interface Gathering {
  readonly key: Row;
  readonly set: number;
  readonly gatherers: readonly Gatherer<unknown>[];
  rows: number;
}

export function setsOf({ keys, groupingSets }: AggregateSpec): readonly (readonly number[])[] {
  return groupingSets ?? [[...keys.keys()]];
}

export function groupIdentity(set: number, encodedKey: string): string {
  return bounded(`${set}:${encodedKey}`);
}

/** Makes a group's output row. Throws when one of its results cannot be made. */
export function groupRow(spec: AggregateSpec, calls: readonly CompiledCall[], [key, set, , totals]: GroupData): Row {
  const results = calls.map(({ accumulator }, index) => accumulator.result(totals[index]));
  return spec.groupingSets ? [...key, ...results, set] : [...key, ...results];
}

/** Takes batches, and emits their parts when it has taken much or is flushed. */
export interface Combiner {
  readonly gather: Flow;
  flush(): Promise<void>;
}

/** Groups and values that weigh this much together are emitted before their step ends. */
const gatheredWeightMax = 2 * 1024 * 1024;
/** What a group takes for each call, besides its values. */
const callWeight = 64;

export function combiner(spec: AggregateSpec, context: FlowContext, next: Flow): Combiner {
  return gathering(spec, compileCalls(spec), context, next, (identity, part) => [identity, pack(part)]);
}

/** Emits each part as if it were the whole group, for a sink that folds them. Each call's parts must be totals. */
export function partialResultFlow(spec: AggregateSpec, context: FlowContext, next: Flow): Flow {
  const calls = compileCalls(spec);
  const { gather, flush } = gathering(spec, calls, context, next, (_identity, part) => groupRow(spec, calls, part));
  return (changes) => gather(changes).then(flush);
}

function gathering(
  spec: AggregateSpec,
  calls: readonly CompiledCall[],
  context: FlowContext,
  next: Flow,
  rowOf: (identity: string, part: GroupData) => Row,
): Combiner {
  const { input, keys } = spec;
  const sets = setsOf(spec).map((set) => ({
    mapKeyOf: mapKeyMaker(
      typesOf(input),
      keys.filter((_, index) => set.includes(index)),
    ),
    // All slices of a key go to one actor.
    encode: keyEncoder(typesOf(spec.fields), spec.slices ? set.slice(0, -1) : set),
    keyOf: (row: Row): Row => keys.map((column, index) => (set.includes(index) ? (row[column] as Value) : null)),
    groups: new Map<MapKey, Gathering>(),
  }));
  const out = new Emitter(next, context.pacer);
  const keepsValues = spec.calls.some((call) => storesValues(call, spec.retracts) || !aggregateOf(call.call).isLight);
  let gathered = 0;

  function add(row: Row, weight: number): void {
    const values = calls.map(({ read }) => read(row));
    for (let set = 0; set < sets.length; set++) {
      const { mapKeyOf, keyOf, groups } = sets[set] as (typeof sets)[number];
      const mapKey = mapKeyOf(row);
      let group = groups.get(mapKey);
      if (!group) {
        group = { key: keyOf(row), set, rows: 0, gatherers: calls.map(({ accumulator }) => accumulator.gather()) };
        groups.set(mapKey, group);
        gathered += weightOf(row) + callWeight * calls.length;
      }
      group.rows += weight;
      for (let call = 0; call < values.length; call++) {
        const value = values[call];
        if (value !== undefined) group.gatherers[call]?.add(value, weight);
      }
    }
  }

  const gather: Flow = async ({ rows, weights }) => {
    for (let index = 0; index < rows.length; index++) {
      try {
        add(rows[index] as Row, weights[index] as number);
      } catch (error) {
        context.reject(input, rows[index] as Row, weights[index] as number, error);
      }
      if (index % paceEveryRows === 0 && context.pacer.isDue) await context.pacer.turn();
    }
    if (keepsValues) gathered += sets.length * weightOf(rows);
    if (gathered >= gatheredWeightMax) await flush();
  };

  async function flush(): Promise<void> {
    gathered = 0;
    for (const { encode, groups } of sets) {
      for (const { key, set, rows: count, gatherers } of groups.values()) {
        try {
          out.add(rowOf(groupIdentity(set, encode(key)), [key, set, count, gatherers.map((each) => each.save())]), 1);
        } catch (error) {
          context.reject(spec.fields.slice(0, keys.length), key, 1, error);
        }
        if (out.isStrained) await out.relieve();
      }
      groups.clear();
    }
    await out.flush();
  }

  return { gather, flush };
}

import { present, type Row, typesOf } from '@millrace/model';
import type { Stage } from '../job-plan.js';
import { pack, type StateKey, spaces, unpack } from '../state/entries.js';
import { bounded, keyEncoder, rowText } from '../state/keys.js';
import type { State } from '../state/state.js';
import { Changes, collecting, Emitter, type Flow, type FlowContext } from './changes.js';
import { stepsFlow } from './steps.js';

/** The rows that the steps made of one row. */
type Outputs = readonly string[];

/** The outputs of the live rows that share a key, oldest first. Only those near the top have been read. */
interface Stack {
  readonly group: string;
  height: number;
  readonly levels: Map<number, Outputs | null>;
  retractions: number;
}

/** Rows that are evaluated at once. All that comes of them is held in memory. */
const sliceRowsMax = 512;

/**
 * Runs steps whose result for a row could change: lookups, the clock, chance and users' functions. It stores what each
 * row gave, and answers the row's retraction from that, so exactly what was emitted is taken back.
 */
export function memoFlow(stage: Stage, context: FlowContext, state: State, last: Flow): Flow {
  // A retraction may be late too, so a gate sees what the memo gives.
  const gate = stage.steps.find(({ kind }) => kind === 'gate');
  const steps = stage.steps.slice(0, gate && stage.steps.indexOf(gate));
  const next = stepsFlow(stage.steps.slice(steps.length), context, last);
  const { key, types } = present(stage.memo, 'the memo');
  const identify = keyEncoder(types, key);
  const text = rowText(typesOf(gate?.input ?? stage.fields));
  const evaluate = collecting((collect) => stepsFlow(steps, context, collect));
  const out = new Emitter(next, context.pacer);

  async function apply(changes: Changes): Promise<void> {
    // Steps pass weights on unchanged, so a weight can say which row an output came from.
    const numbered = new Changes();
    changes.weights.forEach((weight, index) => {
      if (weight > 0) numbered.add(changes.rows[index] as Row, index + 1);
    });
    const results: Row[][] = changes.rows.map(() => []);
    (await evaluate(numbered)).forEach((row, number) => void results[number - 1]?.push(row));
    const stacks = await loadStacks(state, changes.rows.map(identify), changes.weights);
    for (const [index, stack] of stacks.entries()) {
      const [weight, rows] = [changes.weights[index] as number, results[index] as Row[]];
      for (let left = weight; left > 0; left--) stack.levels.set(stack.height++, rows.map(text.encode));
      for (const row of rows) out.add(row, weight);
      for (let left = -weight; left > 0 && stack.height > 0; left--) {
        for (const stored of stack.levels.get(--stack.height) ?? []) out.add(text.decode(stored), -1);
        stack.levels.set(stack.height, null);
      }
      if (weight > 0 && out.isStrained) await out.relieve();
    }
    for (const stack of new Set(stacks)) saveStack(state, stack);
  }

  return async ({ rows, weights }) => {
    for (let from = 0; from < rows.length; from += sliceRowsMax) {
      await apply(new Changes(rows.slice(from, from + sliceRowsMax), weights.slice(from, from + sliceRowsMax)));
      if (out.isFull && (weights[from + sliceRowsMax] ?? 0) <= 0) await out.flush();
    }
    await out.flush();
  };
}

/** The entry of level 0 also holds the height. */
function levelKey({ group }: Stack, level: number): StateKey {
  return { group, sub: String(level) };
}

/** The stack of each key, with the levels that the retractions will reach. */
async function loadStacks(state: State, keys: readonly string[], weights: readonly number[]): Promise<Stack[]> {
  const byKey = new Map<string, Stack>();
  const stacks = keys.map((key, index) => {
    const stack = byKey.get(key) ?? { group: spaces.memo + bounded(key), height: 0, levels: new Map(), retractions: 0 };
    byKey.set(key, stack);
    stack.retractions += Math.max(0, -(weights[index] as number));
    return stack;
  });
  const load = async (wanted: readonly (readonly [Stack, number])[]): Promise<void> => {
    const values = await state.get(wanted.map(([stack, level]) => levelKey(stack, level)));
    wanted.forEach(([stack, level], index) => {
      const bytes = values[index];
      if (!bytes) return;
      const [height, outputs] = unpack<[number, Outputs]>(bytes);
      if (level === 0) stack.height = height;
      stack.levels.set(level, outputs);
    });
  };
  await load([...byKey.values()].map((stack) => [stack, 0]));
  await load(
    [...byKey.values()].flatMap((stack) => {
      const length = Math.max(0, Math.min(stack.retractions, stack.height - 1));
      return Array.from({ length }, (_, depth) => [stack, stack.height - 1 - depth] as const);
    }),
  );
  return stacks;
}

function saveStack(state: State, stack: Stack): void {
  for (const [level, outputs] of stack.levels)
    state.put(levelKey(stack, level), outputs && pack([stack.height, outputs]));
}

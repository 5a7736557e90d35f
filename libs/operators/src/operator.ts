import type { BucketCursor } from '@millrace/access';
import type { Pacer } from '@millrace/actor';
import { Changes, type Flow, type FlowContext } from './flow/changes.js';
import type { Inserts } from './flow/source.js';
import type { State } from './state/state.js';

/** Rows for one input of a stage: a page of a bucket that it follows, or a part from an earlier stage. */
export interface Arrival {
  readonly input: number;
  readonly changes: Changes;
  /** For a stage that only reads, a page of inserts comes as this instead. */
  readonly inserts?: Inserts | undefined;
  /** The bucket of a page, the cursor after it and, if the page shows it, the time of the last change before that. */
  readonly feed?: { readonly bucket: number; readonly cursor: BucketCursor; readonly time: number | undefined };
}

export interface OperatorContext extends FlowContext {
  readonly state: State;
  /** Which of the stage's actors this is. */
  readonly index: number;
  readonly actors: number;
}

/**
 * The head of a stage, in one actor. All that a call puts in the state and emits is committed in one
 * checkpoint with its arrivals, or not at all; after a failure the operator is made anew.
 */
export interface Operator {
  /** Emits what the stage gives for no input. It runs once, when the job starts. */
  start?(): Promise<void>;
  process(arrivals: readonly Arrival[]): Promise<void>;
  /**
   * Ends each step of a stage that has a watermark. It deals with what is due, and gives the time up to which it has.
   * If that is short of the watermark, another step follows.
   */
  advance?(watermark: number): Promise<number>;
  /** For an operator that follows the clock: nothing is due before this. */
  nextDue?(): number;
  close?(): Promise<void>;
}

export function changesIn(arrivals: readonly Arrival[]): Changes {
  if (arrivals.length === 1) return (arrivals[0] as Arrival).changes;
  return arrivals.reduce((all, { changes }) => all.append(changes), new Changes());
}

export function rowCountOf({ changes, inserts }: Arrival): number {
  return inserts?.count ?? changes.length;
}

/** Passes arrivals on. Inserts are decoded a few at a time, so that their rows die young. */
export async function flowInOrder(arrivals: readonly Arrival[], flow: Flow, pacer: Pacer): Promise<void> {
  let batch = new Changes();
  for (const { changes, inserts } of arrivals) {
    batch.append(changes);
    for (let rows = inserts?.next(); rows; rows = inserts?.next()) {
      for (const row of rows) batch.add(row, 1);
      if (batch.length < decodedRowsMin) continue;
      await flow(batch);
      batch = new Changes();
      if (pacer.isDue) await pacer.turn();
    }
  }
  await flow(batch);
}

const decodedRowsMin = 512;

/** The time that a node's operators get in each turn of its event loop. */
export const operatorSliceMs = 4;

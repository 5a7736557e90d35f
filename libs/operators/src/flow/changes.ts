import type { TableRef } from '@millrace/access';
import type { Pacer } from '@millrace/actor';
import type { LakeHistory } from '@millrace/lake';
import type { Clock, Field, Row } from '@millrace/model';
import type { EvaluationContext } from '@millrace/sql';
import type { LookupStep, TableId } from '../job-plan.js';
import type { KeyEncoder } from '../state/keys.js';
import type { RemoteEvaluator } from './user-calls.js';

/** Rows with weights: a positive one adds so many copies, and a negative one retracts them. Order matters. */
export class Changes {
  constructor(
    readonly rows: Row[] = [],
    readonly weights: number[] = [],
  ) {}

  get length(): number {
    return this.rows.length;
  }

  add(row: Row, weight: number): void {
    this.rows.push(row);
    this.weights.push(weight);
  }

  append({ rows, weights }: Changes): this {
    for (let index = 0; index < rows.length; index++) this.add(rows[index] as Row, weights[index] as number);
    return this;
  }

  forEach(visit: (row: Row, weight: number) => void): void {
    const { rows, weights } = this;
    for (let index = 0; index < rows.length; index++) visit(rows[index] as Row, weights[index] as number);
  }
}

/** Takes a batch. The next must wait until it has resolved. */
export type Flow = (changes: Changes) => Promise<void>;

/** The jobs that write a lookup's table from the same source as the rows that are looked up. */
export interface Fillers {
  /** Undefined when there are none. With `isFinal`, they never change a row that the lookup has found. */
  of(step: LookupStep): { readonly isFinal: boolean } | undefined;
  /** Resolves once they have dealt with the rows at hand: with false if that was known before the call. */
  catchUp(step: LookupStep): Promise<boolean>;
}

/** In milliseconds. No row comes that is due by `input`, and the actor has emitted all that is due by `output`. */
export interface Watermark {
  readonly input: number;
  readonly output: number;
}

export interface FlowContext {
  /** For the expressions that call no user's function. */
  readonly evaluation: EvaluationContext;
  readonly evaluateRemotely: RemoteEvaluator;
  readonly clock: Clock;
  readonly history: LakeHistory;
  readonly pacer: Pacer;
  readonly fillers: Fillers;
  table(table: TableId): TableRef;
  /** As it was before the step under way. */
  watermark(): Watermark;
  /** Sets a row aside. The retraction of a row that failed fails too, and is not reported again. */
  reject(fields: readonly Field[], row: Row, weight: number, error: unknown): void;
}

const batchRowsMax = 2048;

/** Gathers rows into batches for a flow. */
export class Emitter {
  #batch = new Changes();

  constructor(
    private readonly next: Flow,
    private readonly pacer: Pacer,
  ) {}

  add(row: Row, weight: number): void {
    this.#batch.add(row, weight);
  }

  get isFull(): boolean {
    return this.#batch.length >= batchRowsMax;
  }

  /** Whether to `relieve`. It reads the clock, so a tight loop asks only now and then. */
  get isStrained(): boolean {
    return this.isFull || this.pacer.isDue;
  }

  /** Best called where no retraction waits for its insertion, so that an update stays whole. */
  async relieve(): Promise<void> {
    if (this.isFull) await this.flush();
    if (this.pacer.isDue) await this.pacer.turn();
  }

  flush(): Promise<void> {
    const batch = this.#batch;
    this.#batch = new Changes();
    return this.next(batch);
  }
}

/** The net weight of each row. */
export function consolidated(changes: Changes, identify: KeyEncoder): Changes {
  if (changes.weights.every((weight) => weight > 0)) return changes;
  const places = new Map<string, number>();
  const net = new Changes();
  changes.forEach((row, weight) => {
    const identity = identify(row);
    const place = places.get(identity);
    if (place !== undefined) (net.weights[place] as number) += weight;
    else {
      places.set(identity, net.length);
      net.add(row, weight);
    }
  });
  const { rows, weights } = net;
  return new Changes(
    rows.filter((_, index) => weights[index] !== 0),
    weights.filter((weight) => weight !== 0),
  );
}

/** Runs a flow on one batch, and gives all that comes out of it. */
export function collecting(connect: (next: Flow) => Flow): (changes: Changes) => Promise<Changes> {
  let collected = new Changes();
  const flow = connect(async (changes) => void collected.append(changes));
  return async (changes) => {
    await flow(changes);
    const result = collected;
    collected = new Changes();
    return result;
  };
}

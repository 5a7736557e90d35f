// A job's real operators, followers and stores over tables in memory. The test decides which actor takes the next step.
import assert from 'node:assert/strict';
import { logOffsets } from '@millrace/access';
import { identityOf, MillraceError, type Row } from '@millrace/model';
import { compileExpression, type Expr } from '@millrace/sql';
import type { Random } from '../../../../test/support/random.js';
import { tempDir } from '../../../../test/support/temp-dir.js';
import { Changes } from '../flow/changes.js';
import { router } from '../flow/router.js';
import { changesOf } from '../flow/source.js';
import type { Stage } from '../job-plan.js';
import { Scratch } from '../join/scratch.js';
import type { Arrival, Operator } from '../operator.js';
import { assemble, sentTypes } from '../run/assemble.js';
import { type FeedCursor, FeedFollower, firstCursor } from '../run/feed-follower.js';
import { type StageContext, stageContextOf } from '../run/stage-context.js';
import { Timekeeper } from '../run/timekeeper.js';
import { State } from '../state/state.js';
import { Store, stateTableSpec } from '../state/store.js';
import { type Watermarks, watermarkReader } from '../time/watermarks.js';
import type { MemoryTables } from './memory-tables.js';

const scratch = new Scratch(tempDir());

class Actor {
  /** What earlier stages have sent, oldest first. */
  readonly inbox: (Arrival & { sender: string; watermark: number | undefined })[] = [];
  #store: Store<{ cursors: FeedCursor[]; marks: Watermarks }>;
  #time: Timekeeper;
  #state: State;
  #followers: FeedFollower[];
  #operator: Operator | undefined;
  #output = new Changes();
  #rejected = [];

  constructor(
    private readonly job: MemoryJob,
    readonly context: StageContext,
  ) {}

  /** Forgets all but what is stored. */
  async restart(): Promise<void> {
    const { job, context } = this;
    const { feeds, table, index, stageIndex, stage } = context;
    await this.#operator?.close?.();
    this.#store = new Store(table(context.job.value.state), index, stageIndex);
    this.#state = new State(this.#store);
    const stored = await this.#store.open();
    const cursors =
      stored?.cursors ??
      (await Promise.all(feeds.map(({ read, bucket }) => firstCursor(table(read.table), bucket, read))));
    const ends = await Promise.all(feeds.map(({ read, bucket }) => logOffsets(table(read.table), bucket)));
    this.#time = new Timekeeper(job.stages, stageIndex, job.clock);
    this.#time.marks = stored?.marks ?? { ...this.#time.marks, backfillEnds: ends.map(({ head }) => head) };
    this.#followers = feeds.map(
      ({ read, bucket }, feed) => new FeedFollower(table(read.table), bucket, cursors[feed], read, undefined),
    );
    const operatorContext = {
      evaluation: { clock: this.#time.clock, watermark: this.#time.eventWatermark },
      watermark: () => this.#time.marks,
      evaluateRemotely: (exprs, rows) => job.evaluate(exprs, rows),
      clock: job.clock,
      pacer: { isDue: false },
      fillers: job.fillers,
      table,
      state: this.#state,
      index,
      actors: stage.actors,
      reject: (_fields, row, weight, error) => weight > 0 && this.#rejected.push({ row, message: error.message }),
    };
    [this.#output, this.#rejected] = [new Changes(), []];
    this.#operator = assemble(context, cursors, operatorContext, async (changes) => void this.#output.append(changes));
    if (stored) return;
    await this.#operator.start?.();
    await this.#commit();
  }

  /** Takes up to `most` pages of each bucket, and parts. False if there were none. A crash loses the step. */
  async step(most: number, crashes = false): Promise<boolean> {
    const [arrivals, news] = [[] as Arrival[], []];
    for (const [index, { input, bucket, read }] of this.context.feeds.entries()) {
      const follower = this.#followers[index];
      for (let pages = this.job.random.chance(0.3) && most < 9 ? 0 : most; pages > 0; pages--) {
        const before = follower.cursor;
        const page = await follower.next(0);
        const { cursor } = follower;
        if (cursor.offset === before.offset && cursor.scanned === before.scanned) break;
        const time = page.log?.offsets.at(-1) === cursor.offset - 1 ? page.log.times.at(-1) : undefined;
        arrivals.push({ input, changes: changesOf(page, read.form), feed: { bucket, cursor, time } });
        news.push([index, watermarkReader(read)(page.rows)]);
      }
    }
    const parts = this.inbox.slice(0, most);
    const isBehind = this.context.stage.time && this.#time.marks.output < this.#time.latest;
    if (arrivals.length + parts.length === 0 && !isBehind) return false;
    await this.#operator.process([...arrivals, ...parts]);
    for (const { sender, watermark } of parts) news.push([sender, watermark ?? -Infinity]);
    const cursors = this.#followers.map(({ cursor }) => cursor);
    const marks =
      this.context.stage.time && (await this.#time.advanced(news, cursors, (to) => this.#operator.advance?.(to)));
    if (crashes) await this.restart();
    else {
      this.inbox.splice(0, parts.length);
      await this.#commit(marks);
    }
    return true;
  }

  async #commit(marks = this.#time.marks): Promise<void> {
    const cursors = this.#followers.map(({ cursor }) => cursor);
    await this.#store.commit(this.#state.takePuts(), { cursors, marks });
    const hasNews = this.context.stage.time?.isSent && marks.output > this.#time.marks.output;
    this.#time.marks = marks;
    this.job.rejected.push(...this.#rejected);
    this.job.deliver(this.context, this.#output, hasNews ? marks.output : undefined);
    [this.#output, this.#rejected] = [new Changes(), []];
  }
}

export class MemoryJob {
  /** Every change that the last stages have given, in order. */
  readonly output = new Changes();
  readonly rejected: { row: Row; message: string }[] = [];
  readonly clock = { ms: 0, now: () => this.clock.ms };
  /** The body of the user's function `twice`. */
  twice = (value) => (value === null ? null : 2n * BigInt(value));
  fillers = { of: () => undefined };
  readonly #actors: Actor[][];
  readonly #result = new Map<string, { row: Row; count: number }>();

  /** No two rows of the result may ever agree on `key`. */
  constructor(
    private readonly tables: MemoryTables,
    readonly stages: readonly Stage[],
    readonly random: Random,
    private readonly key?: readonly number[],
  ) {
    const state = tables.create('state', stateTableSpec(Math.max(...stages.map(({ actors }) => actors)))).table;
    const services = { cluster: { catalog: tables, link: tables.link }, scratch };
    const job = { value: { plan: { stages }, state } };
    this.#actors = stages.map(({ actors }, stage) =>
      Array.from(
        { length: actors },
        (_, index) => new Actor(this, stageContextOf(services, job, stage, index, tables.link.signal)),
      ),
    );
  }

  /** The rows that the output adds up to. */
  get rows(): Row[] {
    return [...this.#result.values()].flatMap(({ row, count }) => new Array(count).fill(row));
  }

  /** The group, the sub and the value of each entry of the state. */
  get entries(): Buffer[][] {
    return this.tables.rowsOf('state').map((row) => row.map((bytes) => Buffer.from(bytes)));
  }

  /** Starts every actor from what it has stored, if anything. */
  async restart(): Promise<this> {
    for (const actor of this.#actors.flat()) await actor.restart();
    return this;
  }

  /** One actor takes a short step. At times it has restarted before that, or crashes before its commit. */
  async stepAtRandom(): Promise<void> {
    const { random } = this;
    const actor = random.pick(this.#actors.flat());
    if (random.chance(0.1)) await actor.restart();
    await actor.step(1 + random.below(3), random.chance(0.1));
  }

  async drain(): Promise<void> {
    for (const actor of this.#actors.flat()) while (await actor.step(1000));
  }

  deliver({ stage, stageIndex, index: actor }: StageContext, changes: Changes, watermark: number | undefined): void {
    if (!stage.next) {
      changes.forEach((row, weight) => void this.#give(row, weight));
      return;
    }
    const { input, route } = stage.next;
    const receivers = this.#actors[stage.next.stage];
    const actorOf = router(sentTypes({ stages: this.stages }, stage), route, receivers.length);
    const parts = receivers.map(() => new Changes());
    changes.forEach((row, weight) => void parts[actorOf(row)].add(row, weight));
    for (const [index, part] of parts.entries())
      if (part.length > 0 || watermark !== undefined)
        receivers[index].inbox.push({ input, changes: part, sender: `${stageIndex}:${actor}`, watermark });
  }

  async *evaluate(exprs: readonly Expr[], rows: readonly Row[]) {
    const evaluators = exprs.map((expr) => compileExpression(expr, { userFunction: () => this.twice }));
    for (const row of rows) {
      try {
        yield [evaluators.map((evaluate) => evaluate(row))];
      } catch (error) {
        yield [MillraceError.from(error)];
      }
    }
  }

  #give(row: Row, weight: number): void {
    this.output.add(row, weight);
    if (weight === 0) return;
    const identity = identityOf(this.key?.map((column) => row[column]) ?? row);
    const known = this.#result.get(identity) ?? { row, count: 0 };
    const count = known.count + weight;
    const text = identityOf(row);
    assert.ok(
      count >= 0 && identityOf(known.row) === text,
      `${text} with weight ${weight} does not fit the rows given`,
    );
    assert.ok(!this.key || count <= 1, `the key of ${text} is given twice`);
    if (count === 0) this.#result.delete(identity);
    else this.#result.set(identity, { row, count });
  }
}

import { checkKeySize, probe, RowCache, type TableRef } from '@millrace/access';
import { identityOf, indexesOf, nulls, type PartialRow, type Row, type TableCodec, weightOf } from '@millrace/model';
import type { PartitionChoice } from '@millrace/schema';
import { chosenPartitions, compilePredicate, type Expr, probeMaker } from '@millrace/sql';
import type { Outcome } from '@millrace/udf';
import type { LookupStep, Step } from '../job-plan.js';
import { Archive } from './archive.js';
import { Emitter, type Flow, type FlowContext } from './changes.js';
import { LogIndex } from './log-index.js';
import { asTest, callsUser, outcomesOf, valuesOf } from './user-calls.js';

/** Rows are taken fewer at a time when their probes, or the rows found, exceed these. One row is never split. */
const probesMax = 8192;
const foundBytesMax = 32 * 1024 * 1024;

/** FOR SYSTEM_TIME AS OF: joins each row, in order, with what the table holds now. */
export function lookupFlow(step: Step & LookupStep, context: FlowContext, next: Flow): Flow {
  const find = finder(step, context);
  const match = matcher(step.condition, context);
  const padding = nulls(step.columns.length);
  const out = new Emitter(next, context.pacer);
  return async ({ rows, weights }) => {
    for (let [from, count] = [0, rows.length]; from < rows.length; ) {
      const some = rows.slice(from, from + count);
      const answers = await find(some);
      if (!answers) count = Math.ceil(count / 2);
      for (const answer of answers ? await match(some, answers) : []) {
        const [row, weight] = [rows[from] as Row, weights[from++] as number];
        try {
          const matches = answer();
          for (const each of matches.length === 0 && step.outer ? [row.concat(padding)] : matches)
            out.add(each, weight);
        } catch (error) {
          context.reject(step.input, row, weight, error);
        }
        if (out.isStrained) await out.relieve();
      }
    }
    await out.flush();
  };
}

/** Keys that call a user's function are evaluated first, and looked up as if they were the row. */
function finder(step: LookupStep, context: FlowContext): Dimension['find'] {
  const exprs = step.keys.map(([, expr]) => expr);
  const keys = step.keys.map(([id, { type }], index) => [id, { kind: 'column', index, type }] as const);
  const table = new (step.parts === 0 ? LogIndex : Dimension)(step, callsUser(exprs) ? keys : step.keys, context);
  if (!callsUser(exprs)) return (rows) => table.find(rows);
  return async (rows) => {
    const outcomes = await outcomesOf(context.evaluateRemotely, exprs, rows);
    const answers = (await table.find(outcomes.filter((each): each is Row => Array.isArray(each))))?.reverse();
    return (
      answers && outcomes.map((each) => (Array.isArray(each) ? (answers.pop() as Answer) : () => [valuesOf(each)]))
    );
  };
}

/** Turns the rows that were found into the joined rows for which the condition holds. */
function matcher(
  condition: Expr,
  context: FlowContext,
): (rows: readonly Row[], answers: readonly Answer[]) => Promise<Answer[]> {
  const joined = (rows: readonly Row[], answers: readonly Answer[]): Answer[] =>
    answers.map((answer, index) => () => answer().map((other) => (rows[index] as Row).concat(other)));
  if (!callsUser([condition])) {
    const holds = compilePredicate(condition, context.evaluation);
    return async (rows, answers) => joined(rows, answers).map((answer) => () => answer().filter((each) => holds(each)));
  }
  return async (rows, answers) => {
    const candidates: Row[] = [];
    let tests: readonly Outcome[] = [];
    const matches = joined(rows, answers).map((answer): Answer => {
      const first = candidates.length;
      const own = answerOf(() => [answer()]);
      try {
        for (const each of own()) candidates.push(each);
      } catch {
        return own;
      }
      return () => own().filter((_, index) => valuesOf(tests[first + index] as Outcome)[0]);
    });
    tests = await outcomesOf(context.evaluateRemotely, [asTest(condition)], candidates);
    return matches;
  };
}

/** Gives the rows that were found for one row, or throws why it could not be looked up. */
type Answer = () => readonly Row[];

interface Prober {
  readonly codec: TableCodec;
  readonly probesOf: (row: Row) => PartialRow[];
  /** Until this time it keeps its choice of partitions. */
  readonly keptUntil: number;
}

/** What a cache may hold. A filler is about to write the keys that are missed, and may change the rows that are found. */
type Cached = 'all' | 'rows' | 'nothing';

class Dimension {
  readonly #ref: TableRef;
  #cache: RowCache<readonly Row[]> | undefined;
  #cached: Cached = 'nothing';
  readonly #archive: Archive;
  #prober: Prober | undefined;

  constructor(
    private readonly step: LookupStep,
    private readonly keys: LookupStep['keys'],
    private readonly context: FlowContext,
  ) {
    this.#ref = context.table(step.table);
    this.#archive = new Archive(context.history);
  }

  /** Undefined when that is too much for more than one row. */
  async find(rows: readonly Row[]): Promise<Answer[] | undefined> {
    const { fillers } = this.context;
    const filling = fillers.of(this.step);
    if (filling && !filling.isFinal) await fillers.catchUp(this.step);
    this.#restrictCache(filling ? (filling.isFinal ? 'rows' : 'nothing') : 'all');
    const ref = this.#ref.current();
    const { codec, probesOf } = this.#currentProber(ref.codec);
    const found = new Map<string, readonly Row[]>();
    const missing: { readonly identity: string; readonly probe: PartialRow; readonly rows: Row[] }[] = [];
    const request = (wanted: PartialRow): readonly Row[] => {
      if (this.step.options.insertIfNotExists) checkKeySize(codec, wanted);
      const identity = identityOf(wanted as Row);
      const known = found.get(identity) ?? this.#cache?.get(identity);
      const list: readonly Row[] = known ?? [];
      if (known === undefined) missing.push({ identity, probe: wanted, rows: list as Row[] });
      found.set(identity, list);
      return list;
    };
    const answers: Answer[] = [];
    for (const row of rows) {
      answers.push(answerOf(() => probesOf(row).map(request)));
      if (missing.length > probesMax && rows.length > 1) return undefined;
    }
    const { parts, columns, options } = this.step;
    const probing = { ref, codec, parts, columns, resolve: options.insertIfNotExists };
    const probes = missing.map((each) => each.probe);
    let bytes = 0;
    for await (const hits of probe(probing, probes)) {
      for (const [index, row] of hits) {
        missing[index]?.rows.push(row);
        bytes += weightOf(row);
      }
      if (bytes > foundBytesMax && rows.length > 1) return undefined;
    }
    const isFound = missing.map((each) => each.rows.length > 0);
    for (const [index, row] of await this.#archive.find(ref, codec, probes, parts, columns)) {
      // A partition that was archived just now may have been found in the buckets too.
      if (!isFound[index]) missing[index]?.rows.push(row);
    }
    // Retired buckets may be behind the current ones.
    if (ref.current() !== ref) return this.find(rows);
    for (const each of missing) this.#cache?.set(each.identity, each.rows.length > 0 ? each.rows : null);
    const isEarly = filling && missing.some((each) => each.rows.length === 0) && (await fillers.catchUp(this.step));
    return isEarly ? this.find(rows) : answers;
  }

  /** The cache starts afresh when a filler comes or goes. */
  #restrictCache(cached: Cached): void {
    const options = this.step.options.lookupCache;
    if (!options || cached === this.#cached) return;
    const cacheMissingKeys = options.cacheMissing && cached === 'all';
    this.#cached = cached;
    this.#cache =
      cached === 'nothing'
        ? undefined
        : new RowCache({ ...options, maxRows: options.rowsMax, cacheMissingKeys }, this.context.clock);
  }

  #currentProber(codec: TableCodec): Prober {
    const now = this.context.clock.now();
    const known = this.#prober;
    if (known && (known.codec === codec || (known.codec.table.id === codec.table.id && now < known.keptUntil)))
      return known;
    const { parts, options } = this.step;
    const choice = options.partitions && this.#underCurrentNames(codec, options.partitions);
    const located = this.keys.map(([id, expr]): [number, Expr] => [indexesOf(codec.schema, [id])[0] as number, expr]);
    const lookup = { codec: Archive.widened(codec), keys: new Map(located), parts, resolve: options.insertIfNotExists };
    const isKept = choice?.kind === 'greatest' && chosenPartitions(codec, choice).length > 0;
    const keptUntil = isKept ? now + options.partitionRefreshMs : 0;
    this.#prober = { codec, probesOf: probeMaker(lookup, choice, this.context.evaluation), keptUntil };
    return this.#prober;
  }

  #underCurrentNames(codec: TableCodec, choice: PartitionChoice): PartitionChoice {
    const current = (name: string): string =>
      codec.column(codec.partitionIndexes[this.step.partitionNames.indexOf(name)] as number).name;
    if (choice.kind === 'greatest') return { ...choice, columns: choice.columns.map(current) };
    return { ...choice, specs: choice.specs.map((spec) => spec.map(([name, value]) => [current(name), value])) };
  }
}

/** The lists are filled after `request` has returned them. */
function answerOf(request: () => readonly (readonly Row[])[]): Answer {
  try {
    const lists = request();
    return () => (lists.length === 1 ? (lists[0] as readonly Row[]) : lists.flat());
  } catch (error) {
    return () => {
      throw error;
    };
  }
}

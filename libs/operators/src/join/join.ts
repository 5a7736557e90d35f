/*
 * A step emits ΔA ⋈ B and then A′ ⋈ ΔB, where A′ has taken ΔA in. Each side stands exactly where the join has come to,
 * so the output is an exact changelog.
 *
 * An outer join stores no counts of matches. When a delta meets a row of a preserved side, it counts that row's matches
 * in its own side, as far as is needed to tell whether the first has come or the last has gone.
 */

import { paceEveryRows } from '@millrace/actor';
import { nulls, type Row, typesOf, type Value } from '@millrace/model';
import { compilePredicate } from '@millrace/sql';
import { type Changes, Emitter, type Flow } from '../flow/changes.js';
import { inputsOfSide, type JoinSide, type JoinSpec } from '../job-plan.js';
import type { Operator, OperatorContext } from '../operator.js';
import { type MapKey, type MapKeyMaker, mapKeyMaker } from '../state/keys.js';
import { type DeltaGroup, type DeltaRow, deltaGrouper, type Pass, passes } from './delta.js';
import { canMatch, type Side } from './side.js';

export function joinOperator(
  spec: JoinSpec,
  sides: readonly [Side, Side],
  context: OperatorContext,
  next: Flow,
): Operator {
  const out = new Emitter(next, context.pacer);
  const halves = ([0, 1] as const).map((input) => new HalfJoin(spec, input, sides, context, out));
  const leftInputs = inputsOfSide(spec.sides[0]).length;
  return {
    async process(arrivals) {
      const left = arrivals.filter(({ input }) => input < leftInputs);
      const right = arrivals.flatMap((each) =>
        each.input < leftInputs ? [] : { ...each, input: each.input - leftInputs },
      );
      for (const [input, own] of [left, right].entries()) {
        if (own.length > 0) await sides[input]?.advance(own, async (delta) => halves[input]?.join(delta));
      }
      await out.flush();
    },
    close: async () => {
      for (const side of sides) await side.close?.();
    },
  };
}

/** Gives a function that emits the join's present rows with some keys. At most one side may be preserved. */
export function rowsJoiner(
  spec: JoinSpec,
  sides: readonly [Side, Side],
  context: OperatorContext,
  next: Flow,
): (keys: readonly Row[]) => Promise<void> {
  const [left, right] = spec.sides;
  const input = right.preserved || (!left.preserved && left.unique) ? 1 : 0;
  const out = new Emitter(next, context.pacer);
  const half = new HalfJoin(spec, input, sides, context, out);
  return async (keys) => {
    await sides[input].rowsWith(keys, (rows) => half.join(rows));
    await out.flush();
  };
}

/** A row of the other side that the delta has met. */
interface Partner {
  readonly row: Row;
  readonly weight: number;
  readonly joinKey: MapKey;
  readonly group: DeltaGroup;
  /** 1 when this pass takes its last match, and -1 when it gives it its first: the weight of its padded row. */
  padding: number;
  /** That is so only if it has exactly this many matches once the whole delta is in. Counted down. */
  expected: number;
}

/** Joins the deltas of one side, its own, with the other. */
class HalfJoin {
  readonly #own: JoinSide;
  readonly #other: JoinSide;
  readonly #ownRows: Side;
  readonly #otherRows: Side;
  readonly #ownKeyOf: MapKeyMaker;
  readonly #otherKeyOf: MapKeyMaker;
  readonly #group: (changes: Changes) => Map<MapKey, DeltaGroup>;
  readonly #combine: (own: Row, other: Row) => Row;
  readonly #residual: ((row: Row) => boolean) | undefined;
  readonly #noOwn: Row;
  readonly #noOther: Row;
  #pairs = 0;

  constructor(
    private readonly spec: JoinSpec,
    input: 0 | 1,
    sides: readonly [Side, Side],
    private readonly context: OperatorContext,
    private readonly out: Emitter,
  ) {
    const opposite = input === 0 ? 1 : 0;
    [this.#own, this.#other] = [spec.sides[input], spec.sides[opposite]];
    [this.#ownRows, this.#otherRows] = [sides[input], sides[opposite]];
    this.#ownKeyOf = mapKeyMaker(typesOf(this.#own.fields), this.#own.key);
    this.#otherKeyOf = mapKeyMaker(typesOf(this.#other.fields), this.#other.key);
    this.#group = deltaGrouper(this.#own, this.#ownKeyOf);
    const [{ width: leftWidth }, { width: rightWidth }] = spec.sides;
    const joined = (left: Row, right: Row): Row => {
      const row: Value[] = left.slice(0, leftWidth);
      for (let index = 0; index < rightWidth; index++) row.push(right[index] as Value);
      return row;
    };
    this.#combine = input === 0 ? joined : (own, other) => joined(other, own);
    this.#residual = spec.residual && compilePredicate(spec.residual, context.evaluation);
    [this.#noOwn, this.#noOther] = [nulls(this.#own.width), nulls(this.#other.width)];
  }

  /** The own side has already taken the delta in. */
  async join(delta: Changes): Promise<void> {
    const groups = this.#group(delta);
    const all = [...groups.values()];
    for (const pass of passes) {
      const active = all.filter((group) => group.passes[pass].length > 0);
      if (active.length === 0) continue;
      const keys = active.map(({ key }) => key).filter((key) => canMatch(key, this.spec.nullsMatch));
      await this.#otherRows.rowsWith(keys, async (found) => {
        const partners = this.#partnersIn(found, groups, pass);
        if (this.#other.preserved) await this.#decidePadding(partners, pass);
        for (const partner of partners) {
          this.#emitMatches(partner, pass);
          // The clock is read after every few pairs.
          this.#pairs += partner.group.passes[pass].length;
          if (this.#pairs < paceEveryRows) continue;
          this.#pairs = 0;
          if (this.out.isStrained) await this.out.relieve();
        }
        await this.out.relieve();
      });
      for (const group of this.#own.preserved ? active : []) {
        for (const each of group.passes[pass]) if (!each.isAnswered) this.#emitUnmatched(each);
        if (this.out.isFull) await this.out.relieve();
      }
    }
  }

  #partnersIn(found: Changes, groups: ReadonlyMap<MapKey, DeltaGroup>, pass: Pass): Partner[] {
    const partners: Partner[] = [];
    found.forEach((row, weight) => {
      const joinKey = this.#otherKeyOf(row);
      const group = groups.get(joinKey);
      if (!group || group.passes[pass].length === 0 || !canMatch(group.key, this.spec.nullsMatch)) return;
      partners.push({ row, weight, joinKey, group, padding: 0, expected: 0 });
    });
    return partners;
  }

  #emitMatches({ row, weight, group, padding }: Partner, pass: Pass): void {
    if (padding < 0) this.out.add(this.#combine(this.#noOwn, row), -weight);
    for (const each of group.passes[pass]) {
      const joined = this.#combine(each.row, row);
      if (this.#holds(joined, each.weight)) {
        each.isAnswered = true;
        this.out.add(joined, each.weight * weight);
      } else if (this.#own.preserved && this.#other.unique) this.#emitUnmatched(each);
    }
    if (padding > 0) this.out.add(this.#combine(this.#noOwn, row), weight);
  }

  #emitUnmatched(each: DeltaRow): void {
    each.isAnswered = true;
    this.out.add(this.#combine(each.row, this.#noOther), each.weight);
  }

  /** A pair for which the condition fails is no match, and is reported if `weight` is positive. */
  #holds(joined: Row, weight: number): boolean {
    try {
      return this.#residual?.(joined) ?? true;
    } catch (error) {
      const fields = this.spec.sides.flatMap((side) => side.fields.slice(0, side.width));
      this.context.reject(fields, joined, weight, error);
      return false;
    }
  }

  #matches(own: Row, other: Row): boolean {
    return !this.#residual || this.#holds(this.#combine(own, other), 0);
  }

  async #decidePadding(partners: readonly Partner[], pass: Pass): Promise<void> {
    const { pacer } = this.context;
    const doubtful = new Map<MapKey, Partner[]>();
    for (const partner of partners) {
      const gain = (rows: readonly DeltaRow[]): number =>
        rows.reduce((sum, { row, weight }) => (this.#matches(row, partner.row) ? sum + weight : sum), 0);
      const now = gain(partner.group.passes[pass]);
      partner.padding = -Math.sign(now);
      if (now !== 0 && !this.#own.unique) {
        const later = partner.group.passes.slice(pass + 1).reduce((sum, rows) => sum + gain(rows), 0);
        partner.expected = later + Math.max(0, now);
        if (!doubtful.get(partner.joinKey)?.push(partner)) doubtful.set(partner.joinKey, [partner]);
      }
      if (pacer.isDue) await pacer.turn();
    }
    await this.#countMatches(doubtful);
    for (const partner of partners) if (partner.expected !== 0) partner.padding = 0;
  }

  /** Counts down each partner's `expected` by its matches, and stops caring once that is below zero. */
  async #countMatches(doubtful: Map<MapKey, Partner[]>): Promise<void> {
    const { pacer } = this.context;
    const asked = [...doubtful].map(([joinKey, [first]]) => ({ joinKey, key: (first as Partner).group.key }));
    const hasEnough = (index: number): boolean => doubtful.get(asked[index]?.joinKey as MapKey)?.length === 0;
    const count: Flow = async ({ rows, weights }) => {
      for (const [index, row] of rows.entries()) {
        const joinKey = this.#ownKeyOf(row);
        const open = doubtful.get(joinKey);
        if (!open?.length) continue;
        for (const partner of open) if (this.#matches(row, partner.row)) partner.expected -= weights[index] as number;
        doubtful.set(
          joinKey,
          open.filter(({ expected }) => expected >= 0),
        );
        if (pacer.isDue) await pacer.turn();
      }
    };
    await this.#ownRows.rowsWith(
      asked.map(({ key }) => key),
      count,
      hasEnough,
    );
  }
}

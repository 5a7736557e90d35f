// A filter on the clock. Each row is shown for one stretch of time, and timers bring it in and take it out.
import { paceEveryRows } from '@millrace/actor';
import { type Clock, type Row, typesOf } from '@millrace/model';
import { compilePredicate, conjunction, type Expr } from '@millrace/sql';
import { Emitter, type Flow } from '../flow/changes.js';
import type { ClockSpec } from '../job-plan.js';
import { changesIn, type Operator, type OperatorContext } from '../operator.js';
import { rowText } from '../state/keys.js';
import { beforeAll, never } from './due.js';
import { byPlace, netted, type Place, shareOf, type Timer, Timers } from './timers.js';

/** What would happen only after this never does. */
const lastMs = Date.UTC(5000, 0);

export function clockOperator(spec: ClockSpec, context: OperatorContext, next: Flow): Operator {
  const { state, pacer, clock } = context;
  const timers = new Timers(state, 'clock');
  const text = rowText(typesOf(spec.input));
  const [fromOf, untilOf] = [turningPoint(spec.from, true, clock), turningPoint(spec.until, false, clock)];
  const out = new Emitter(next, pacer);
  /** Timers up to this time have fired, as far as they come before the first that is left. */
  let present = context.watermark().input;
  const hasFired = (place: Place): boolean => place[0] <= present && byPlace(place, timers.first) < 0;

  function advance(time: number): Promise<number> {
    present = Math.max(present, time);
    return timers.fire(present, async (fired) => {
      // Whatever identifies a row, the old one goes before the new one comes.
      for (const [item, weight] of netted(fired).sort((left, right) => Math.sign(left[1]) - Math.sign(right[1]))) {
        out.add(text.decode(item), weight);
        if (out.isFull) await out.relieve();
      }
      await out.flush();
    });
  }

  function admit(row: Row, weight: number, later: Timer[]): void {
    const [from, until] = [spec.from.length > 0 ? fromOf(row) : beforeAll, untilOf(row)];
    if (until <= from) return;
    const item = text.encode(row);
    const share = shareOf(item);
    if (hasFired([until, share])) return;
    if (hasFired([from, share])) out.add(row, weight);
    else later.push([from, share, item, weight]);
    if (until < never) later.push([until, share, item, -weight]);
  }

  return {
    async process(arrivals) {
      await advance(Math.floor(clock.now()) - 1);
      const { rows, weights } = changesIn(arrivals);
      const later: Timer[] = [];
      for (const [index, row] of rows.entries()) {
        const weight = weights[index] as number;
        try {
          admit(row, weight, later);
        } catch (error) {
          context.reject(spec.input, row, weight, error);
        }
        if (weight > 0 && index % paceEveryRows < 2 && out.isStrained) await out.relieve();
      }
      await out.flush();
      if (spec.retracts) await timers.tally(later);
      else for (const timer of later) timers.set(timer);
    },
    advance,
    nextDue: () => timers.first[0],
  };
}

/** Finds the first millisecond at which the conditions together give `wanted`. They must not turn back. */
function turningPoint(conditions: readonly Expr[], wanted: boolean, clock: Clock): (row: Row) => number {
  let [now, guess] = [0, Date.now()];
  const holds = compilePredicate(conjunction(conditions), { clock: { now: () => now } });
  return (row) => {
    if (conditions.length === 0) return never;
    // Only a failure at the present is the row's fault. One at another time is where the clock's range ends.
    const present = Math.floor(clock.now());
    const hasTurned = (time: number): boolean => {
      now = time;
      try {
        return holds(row) === wanted;
      } catch (error) {
        if (time === present) throw error;
        return time > present;
      }
    };
    hasTurned(present);
    // Rows that follow each other mostly turn at about the same time.
    let [low, high] = [guess, guess];
    for (let reach = 16; hasTurned(low); reach *= 16) {
      if (low === 0) return beforeAll;
      [low, high] = [Math.max(0, low - reach), low];
    }
    for (let reach = 16; high === low || !hasTurned(high); reach *= 16) {
      if (high === lastMs) return never;
      [low, high] = [high, Math.min(lastMs, high + reach)];
    }
    while (high - low > 1) {
      const middle = Math.floor((low + high) / 2);
      if (hasTurned(middle)) high = middle;
      else low = middle;
    }
    guess = high;
    return high;
  };
}

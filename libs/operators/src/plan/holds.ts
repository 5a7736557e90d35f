// The stages in which rows wait: for the watermark, and for the clock.
import { type ClockBounds, clockBoundsOf, conjunction, conjunctsOf, type Expr } from '@millrace/sql';
import type { ClockSpec, HoldSpec } from '../job-plan.js';
import { keptFacts, shuffledActors } from './groups.js';
import type { Timing } from './settings.js';
import { keyWithin, opened, retracts, type Stream, withStep } from './stream.js';

/** The stream without its retractions, if the sink wants final rows and its times say when a row is final. */
export function finalStream(stream: Stream, { isFinal }: Timing, passesComplete = false): Stream {
  const due = stream.facts.flatMap(({ time }, column) => (time ? [{ column, delayMs: time.delayMs }] : []));
  if (!isFinal || !retracts(stream) || due.length === 0) return stream;
  const { fields } = stream;
  const head: HoldSpec = { kind: 'hold', input: fields, due, passesComplete };
  const feeders = [{ stream, input: 0, route: { columns: [...fields.keys()], asBuckets: false } }];
  const closesBy = stream.branches[0]?.closesBy;
  return opened(
    { actors: shuffledActors(stream), head, feeders, retracts: false, closesBy },
    { fields, facts: keptFacts(stream, due), keys: [] },
  );
}

/** Filters a stream. `unfollowed` are the conjuncts that are evaluated only as a row passes. */
export function filteredStream(given: Stream, condition: Expr, timing: Timing): { stream: Stream; unfollowed: Expr[] } {
  const { clockFilters } = timing;
  const [followed, unfollowed] = [[] as ClockBounds[], [] as Expr[]];
  for (const conjunct of conjunctsOf(condition)) {
    const bounds = clockFilters === 'none' ? undefined : clockBoundsOf(conjunct);
    if (bounds && (clockFilters === 'all' || bounds.until.length === 0)) followed.push(bounds);
    else unfollowed.push(conjunct);
  }
  const stream =
    unfollowed.length > 0 ? withStep(given, { kind: 'filter', condition: conjunction(unfollowed) }) : given;
  return { stream: followed.length > 0 ? clockStream(stream, followed) : stream, unfollowed };
}

function clockStream(stream: Stream, bounds: readonly ClockBounds[]): Stream {
  const { fields } = stream;
  const [from, until] = [bounds.flatMap((each) => each.from), bounds.flatMap((each) => each.until)];
  const head: ClockSpec = { kind: 'clock', input: fields, from, until, retracts: retracts(stream) };
  const key = keyWithin(stream);
  const feeders = [{ stream, input: 0, route: { columns: key ?? [...fields.keys()], asBuckets: false } }];
  const ids = key?.map((column) => stream.facts[column]?.id as symbol);
  return opened(
    { actors: shuffledActors(stream), head, feeders, retracts: head.retracts || until.length > 0 },
    { fields, facts: keptFacts(stream), keys: ids ? [ids] : [] },
  );
}

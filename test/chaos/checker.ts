import { isDeepStrictEqual } from 'node:util';

/** One call, timed by the one process that makes them all. */
export interface Call {
  readonly kind: 'add' | 'read' | 'append' | 'resolve' | 'other';
  readonly start: number;
  end?: number;
  /** With an error, a write may or may not have been applied. */
  error?: { code: string; message: string; retryable: boolean };
  /** The counters that an `add` raises by one or a `read` reads; the entries appended; the words resolved. */
  readonly keys: readonly (number | string)[];
  /** The counts read, or the ids resolved. */
  values?: readonly number[];
}

/** What the cluster holds once the faults and the writers have stopped. */
export interface Outcome {
  readonly journal: readonly string[];
  readonly ids: readonly (readonly [word: string, id: number])[];
  readonly job: readonly unknown[];
  readonly batch: readonly unknown[];
}

export interface Violation {
  readonly kind: 'lost' | 'doubled' | 'stale' | 'id' | 'job' | 'error';
  readonly detail: string;
}

const isAcknowledged = (call: Call) => call.end !== undefined && !call.error;

/** Everything in a history that the guarantees rule out. Without an outcome, it checks the calls alone. */
export function check(calls: readonly Call[], outcome?: Outcome): Violation[] {
  const found = [...checkErrors(calls), ...checkCounters(calls), ...checkIds(calls, outcome?.ids)];
  if (!outcome) return found;
  found.push(...checkJournal(calls, outcome.journal));
  if (!isDeepStrictEqual(outcome.job, outcome.batch)) {
    found.push({ kind: 'job', detail: `the job has ${outcome.job.join(' ')}, and batch ${outcome.batch.join(' ')}` });
  }
  return found;
}

function* checkErrors(calls: readonly Call[]): Generator<Violation> {
  for (const { kind, error } of calls) {
    if (!error || error.retryable) continue;
    yield {
      kind: error.code === 'DATA_DAMAGED' ? 'lost' : 'error',
      detail: `${kind}: ${error.code}: ${error.message}`,
    };
  }
}

/** A read lies between what was acknowledged or read before it began, and what had been sent when it ended. */
function* checkCounters(calls: readonly Call[]): Generator<Violation> {
  const moments = calls
    .filter(({ kind }) => kind === 'add' || kind === 'read')
    .flatMap((call) => [
      { call, time: call.start, isEnd: false },
      ...(isAcknowledged(call) ? [{ call, time: call.end, isEnd: true }] : []),
    ])
    .sort((left, right) => left.time - right.time);
  const counters = new Map();
  const floors = new Map<Call, number[]>();
  for (const { call, isEnd } of moments) {
    const states = call.keys.map(
      (key) => counters.get(key) ?? counters.set(key, { sent: 0, acknowledged: 0, seen: 0 }).get(key),
    );
    if (call.kind === 'add') for (const state of states) state[isEnd ? 'acknowledged' : 'sent']++;
    else if (!isEnd)
      floors.set(
        call,
        states.map(({ acknowledged, seen }) => Math.max(acknowledged, seen)),
      );
    else {
      for (const [index, state] of states.entries()) {
        const [value, floor] = [call.values[index], floors.get(call)[index]];
        const read = `counter ${call.keys[index]} read ${value} at ${Math.round(call.end)} ms`;
        if (value < floor) yield { kind: 'stale', detail: `${read}, after it had reached ${floor}` };
        if (value > state.sent) yield { kind: 'doubled', detail: `${read}, when ${state.sent} had been sent` };
        state.seen = Math.max(state.seen, value);
      }
    }
  }
}

function* checkJournal(calls: readonly Call[], journal: readonly string[]): Generator<Violation> {
  const counts = new Map();
  for (const entry of journal) counts.set(entry, (counts.get(entry) ?? 0) + 1);
  for (const call of calls.filter(({ kind }) => kind === 'append')) {
    for (const entry of call.keys) {
      const count = counts.get(entry) ?? 0;
      counts.delete(entry);
      if (count > 1) yield { kind: 'doubled', detail: `entry ${entry} is there ${count} times` };
      if (count === 0 && isAcknowledged(call)) yield { kind: 'lost', detail: `entry ${entry} is gone` };
    }
  }
  for (const entry of counts.keys()) yield { kind: 'error', detail: `entry ${entry} was never sent` };
}

function* checkIds(calls: readonly Call[], stored: Outcome['ids'] | undefined): Generator<Violation> {
  const resolved = calls
    .filter((call) => call.kind === 'resolve' && isAcknowledged(call))
    .flatMap(({ keys, values }) => keys.map((word, index) => [word, values[index]]));
  const [ids, words] = [new Map(), new Map()];
  for (const [word, id] of [...resolved, ...(stored ?? [])]) {
    if ((ids.get(word) ?? id) !== id) yield { kind: 'id', detail: `${word} has ids ${ids.get(word)} and ${id}` };
    if ((words.get(id) ?? word) !== word) yield { kind: 'id', detail: `id ${id} is for ${words.get(id)} and ${word}` };
    ids.set(word, id);
    words.set(id, word);
  }
  const kept = stored && new Map(stored);
  for (const word of kept ? ids.keys() : []) if (!kept.has(word)) yield { kind: 'lost', detail: `${word} is gone` };
}

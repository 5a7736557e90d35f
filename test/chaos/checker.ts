import { isDeepStrictEqual } from 'node:util';

/** One call, timed by the one process that makes them all. */
export interface Call {
  readonly kind: 'add' | 'read' | 'append' | 'resolve' | 'overwrite' | 'other';
  readonly start: number;
  end?: number;
  /** With an error, a write may or may not have been applied. */
  error?: { code: string; message: string; retryable: boolean };
  /** The counters that an `add` raises by one or a `read` reads; the entries appended; the words resolved; the table overwritten, and its version. */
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
  /** By table, the entries of the partition that is overwritten. */
  readonly slates?: Readonly<Record<string, readonly string[]>>;
  /** By table, its sorted rows as the buckets have them, and as each query that reads the lake gives them. */
  readonly readings?: Readonly<Record<string, { buckets: readonly string[] } & Record<string, readonly string[]>>>;
}

export interface Violation {
  readonly kind: 'lost' | 'doubled' | 'stale' | 'id' | 'job' | 'lake' | 'error';
  readonly detail: string;
}

const isAcknowledged = (call: Call) => call.end !== undefined && !call.error;

/** The entries that an overwrite writes. */
export const slateOf = (version: number | string) => [0, 1, 2].map((n) => `${version}-${n}`);

/**
 * A history as a backup has it that ran from `start` to `end`. What was acknowledged before it is there, what began
 * after it is not, and any other call is like one that has had no answer.
 */
export function asOfBackup(calls: readonly Call[], start: number, end: number): Call[] {
  return calls
    .filter((call) => call.start < end)
    .map((call) =>
      isAcknowledged(call) && call.end < start ? call : { kind: call.kind, keys: call.keys, start: call.start },
    );
}

/** Everything in a history that the guarantees rule out. Without an outcome, it checks the calls alone. */
export function check(calls: readonly Call[], outcome?: Outcome): Violation[] {
  const found = [...checkErrors(calls), ...checkCounters(calls), ...checkIds(calls, outcome?.ids)];
  if (!outcome) return found;
  found.push(...checkJournal(calls, outcome.journal), ...checkSlates(calls, outcome.slates ?? {}));
  found.push(...compare('job', ['the jobs', outcome.job], ['batch', outcome.batch]));
  for (const [table, { buckets, ...queries }] of Object.entries(outcome.readings ?? {})) {
    for (const query of Object.entries(queries)) found.push(...compare('lake', query, [`${table}'s buckets`, buckets]));
  }
  return found;
}

type Reading = [source: string, rows: readonly unknown[]];

function* compare(kind: Violation['kind'], left: Reading, right: Reading): Generator<Violation> {
  if (isDeepStrictEqual(left[1], right[1])) return;
  const differing = left[1].findIndex((row, index) => row !== right[1][index]);
  const at = differing < 0 ? left[1].length : differing;
  const describe = ([source, rows]: Reading) =>
    `${source}: ${rows.length} rows, with ${rows.slice(at, at + 5).join(' ')}`;
  yield { kind, detail: `${describe(left)}; ${describe(right)}` };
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

/** A slate has all entries of one overwrite and no others, and none that was acknowledged began after that had ended. */
function* checkSlates(calls: readonly Call[], slates: Outcome['slates']): Generator<Violation> {
  for (const [table, entries] of Object.entries(slates)) {
    const overwrites = calls.filter(({ kind, keys }) => kind === 'overwrite' && keys[0] === table);
    const shown = overwrites.find(({ keys }) => isDeepStrictEqual(entries, slateOf(keys[1])));
    if (!shown && entries.length > 0)
      yield { kind: 'doubled', detail: `${table} has ${entries}, which no overwrite wrote` };
    const end = !shown ? 0 : isAcknowledged(shown) ? shown.end : Number.POSITIVE_INFINITY;
    const later = overwrites.findLast((call) => isAcknowledged(call) && call.start > end);
    if (later && (shown || entries.length === 0))
      yield { kind: 'lost', detail: `${table} lacks the overwrite ${later.keys[1]}` };
  }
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

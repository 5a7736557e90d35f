import { randomBytes } from 'node:crypto';
import { pause, retrying } from '@millrace/async';
import { hasCode, MillraceError } from '@millrace/model';
import type { Bus, Headers } from '../connection/bus.js';
import { lastMessage } from './last-message.js';
import { readRange } from './stream-range.js';
import { StreamReader } from './stream-reader.js';
import { append, ensureStream, fence, purgeBefore, streamState } from './streams.js';

/** A key's latest state. */
export interface KeyEntry {
  readonly key: string;
  /** What a compare-and-set on this key must name; 0 for a key that was never written, or whose tombstone is purged. */
  readonly revision: number;
  /** Undefined when the key is absent or deleted. Stored values are never empty. */
  readonly value: Uint8Array | undefined;
}

export interface KeyWatcher {
  /** Gets the latest entry of every key, then each change, in order. */
  entry(entry: KeyEntry): void;
  error(error: unknown): void;
}

const replaceDeadlineMs = 10_000;
const noKeys: ReadonlySet<string> = new Set();

/**
 * A NATS key-value store. It is driven through its stream, so that reads go to the leader, a deleted key keeps its
 * revision until that is purged, and a watch resumes as soon as its server is back.
 *
 * Its keys lie under a random token that only those who may use JetStream's API can learn. NATS acknowledges an event on
 * whichever reply subject its publisher names, so a table's writer could otherwise have a key overwritten.
 */
export class KeyValueStore {
  readonly #stream: string;
  readonly #base: string;
  #knownRoot: string | undefined;
  #agesOut = false;

  constructor(
    private readonly bus: Bus,
    name: string,
  ) {
    this.#stream = `KV_${bus.subjects.storage(name)}`;
    this.#base = `$KV.${bus.subjects.storage(name)}.`;
  }

  async ensure(replicas: number, maxAgeMs = 0): Promise<void> {
    this.#agesOut = maxAgeMs > 0;
    const subjects = [`${this.#base}${randomBytes(12).toString('hex')}.>`];
    await ensureStream(this.bus, { name: this.#stream, subjects, replicas, maxAgeMs, maxMessagesPerSubject: 1 });
    await this.#root();
  }

  async get(key: string): Promise<KeyEntry> {
    const message = await lastMessage(this.bus, this.#stream, (await this.#root()) + key);
    return { key, revision: message?.sequence ?? 0, value: message?.data.length ? message.data : undefined };
  }

  /** Writes a key that is still at `revision`, or throws VERSION_CONFLICT. Returns the new revision. */
  put(key: string, value: Uint8Array, revision: number, timeoutMs?: number): Promise<number> {
    return this.#write(key, value, fence(revision), timeoutMs);
  }

  /** Deletes a key that is still at `revision`, or throws VERSION_CONFLICT. Returns the new revision. */
  delete(key: string, revision: number): Promise<number> {
    return this.#write(key, undefined, fence(revision));
  }

  /**
   * As `put`, or `delete` when `value` is undefined, but retries, and finds out whether an attempt whose reply was lost
   * took effect. Only for values that no other writer would write too.
   */
  replace(key: string, value: Uint8Array | undefined, revision: number): Promise<number> {
    return this.#replace(key, value, revision, fence(revision));
  }

  /** As `replace`, on condition that the whole store is still at `latestRevision`. */
  replaceAt(key: string, value: Uint8Array | undefined, latestRevision: number): Promise<number> {
    return this.#replace(key, value, latestRevision, { 'Nats-Expected-Last-Sequence': String(latestRevision) });
  }

  /** The revision of the newest change to any key. */
  async latestRevision(): Promise<number> {
    return (await streamState(this.bus, this.#stream)).lastSequence;
  }

  /** The keys that have a value. One that is written meanwhile may be left out, which `latestRevision` then shows. */
  async entries(revision: number): Promise<[key: string, value: Uint8Array][]> {
    const entries: [string, Uint8Array][] = [];
    const range = { stream: this.#stream, filter: `${await this.#root()}>`, from: 1, to: revision };
    for await (const messages of readRange(this.bus, range)) {
      for (const { subject, data } of messages) if (data.length > 0) entries.push([this.#keyOf(subject), data]);
    }
    return entries;
  }

  /** Purges the tombstones from revision `from` on and before `revision`. The newest message stays, for watches to reach. */
  async purgeTombstones(from: number, revision: number): Promise<void> {
    const range = { stream: this.#stream, filter: `${await this.#root()}>`, from, to: revision - 1 };
    const tombstones: [subject: string, sequence: number][] = [];
    for await (const messages of readRange(this.bus, range)) {
      for (const { subject, sequence, data } of messages) if (data.length === 0) tombstones.push([subject, sequence]);
    }
    // The key may have been written again meanwhile.
    for (const [subject, sequence] of tombstones) await purgeBefore(this.bus, this.#stream, subject, sequence + 1);
  }

  /**
   * Follows the store until `signal` aborts. A watch that skips a revision may have missed a purged tombstone, so it then
   * reports the keys that are gone as deleted, at the revision that it has reached. Keys that age out are not reported.
   */
  async watch(watcher: KeyWatcher, signal: AbortSignal): Promise<void> {
    const reader = new StreamReader(this.bus, { stream: this.#stream, filter: `${this.#base}*.>`, from: 1 });
    const held = new Set<string>();
    let reached = 0;
    let unreported: KeyEntry[] = [];
    const report = (entry: KeyEntry): void => {
      if (entry.value && !this.#agesOut) held.add(entry.key);
      else held.delete(entry.key);
      reached = entry.revision;
      watcher.entry(entry);
    };
    while (!signal.aborted) {
      try {
        if (unreported.length === 0) {
          unreported = (await reader.read(10_000, signal)).map(({ subject, sequence, data }) => ({
            key: this.#keyOf(subject),
            revision: sequence,
            value: data.length > 0 ? data : undefined,
          }));
        }
        const last = unreported.at(-1)?.revision ?? reached;
        const isWhole = this.#agesOut || last - reached === unreported.length;
        const gone = isWhole ? noKeys : await this.#purgedOf(held, unreported, last);
        for (const key of gone) if (held.has(key)) report({ key, revision: reached, value: undefined });
        for (const entry of unreported.splice(0)) report(gone.has(entry.key) ? { ...entry, value: undefined } : entry);
      } catch (error) {
        if (!signal.aborted) watcher.error(error);
        await pause(100, signal);
      }
    }
    reader.close();
  }

  /** The keys, held or just read with a value, of which the leader has no trace now that it is past `revision`. */
  async #purgedOf(held: Iterable<string>, read: readonly KeyEntry[], revision: number): Promise<Set<string>> {
    const root = await this.#root();
    const { lastSequence, subjects } = await streamState(this.bus, this.#stream, `${root}>`);
    if (lastSequence < revision) throw new MillraceError('UNAVAILABLE', `the leader of ${this.#stream} is behind`);
    const purged = new Set<string>();
    for (const key of [...held, ...read.flatMap(({ key, value }) => (value ? [key] : []))]) {
      // NATS lists at most 100,000 subjects.
      if (!subjects.has(root + key) && (await this.get(key)).revision === 0) purged.add(key);
    }
    return purged;
  }

  #replace(key: string, value: Uint8Array | undefined, revision: number, condition: Headers): Promise<number> {
    return retrying({ deadlineMs: replaceDeadlineMs }, async () => {
      try {
        return await this.#write(key, value, condition);
      } catch (error) {
        if (!hasCode(error, 'VERSION_CONFLICT')) throw error;
        const found = await this.get(key);
        const isSame = value && found.value ? Buffer.compare(value, found.value) === 0 : value === found.value;
        if (isSame && found.revision > revision) return found.revision;
        throw error;
      }
    });
  }

  async #write(key: string, value: Uint8Array | undefined, condition: Headers, timeoutMs?: number): Promise<number> {
    const headers = value ? condition : { ...condition, 'KV-Operation': 'DEL' };
    return append(this.bus, (await this.#root()) + key, value ?? new Uint8Array(), headers, timeoutMs);
  }

  #keyOf(subject: string): string {
    return subject.slice(subject.indexOf('.', this.#base.length) + 1);
  }

  async #root(): Promise<string> {
    this.#knownRoot ??= ((await streamState(this.bus, this.#stream)).captures[0] as string).slice(0, -1);
    return this.#knownRoot;
  }
}

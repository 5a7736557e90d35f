import { randomBytes } from 'node:crypto';
import { hasCode } from '@millrace/model';
import type { Bus, Headers } from './bus.js';
import { pause, retrying } from './retry.js';
import { readRange } from './stream-range.js';
import { StreamReader } from './stream-reader.js';
import { append, ensureStream, fence, jetStreamApi, lastMessage, streamState } from './streams.js';

/** A key's latest state. */
export interface KeyEntry {
  readonly key: string;
  /** What a compare-and-set on this key must name; 0 for a key that was never written. */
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

/**
 * A NATS key-value store. It is driven through its stream, so that reads go to the leader, a deleted key keeps its
 * revision, and a watch resumes as soon as its server is back.
 *
 * Its keys lie under a random token that only those who may use JetStream's API can learn. NATS acknowledges an event on
 * whichever reply subject its publisher names, so a table's writer could otherwise have a key overwritten.
 */
export class KeyValueStore {
  readonly #stream: string;
  readonly #base: string;
  #knownRoot: string | undefined;

  constructor(
    private readonly bus: Bus,
    name: string,
  ) {
    this.#stream = `KV_${bus.subjects.storage(name)}`;
    this.#base = `$KV.${bus.subjects.storage(name)}.`;
  }

  async ensure(replicas: number, maxAgeMs = 0): Promise<void> {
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
    return this.#replace(key, value, fence(revision));
  }

  /** As `replace`, on condition that the whole store is still at `latestRevision`. */
  replaceAt(key: string, value: Uint8Array | undefined, latestRevision: number): Promise<number> {
    return this.#replace(key, value, { 'Nats-Expected-Last-Sequence': String(latestRevision) });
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

  /** Follows the store until `signal` aborts. */
  async watch(watcher: KeyWatcher, signal: AbortSignal): Promise<void> {
    const reader = new StreamReader(this.bus, { stream: this.#stream, filter: `${this.#base}*.>`, from: 1 });
    while (!signal.aborted) {
      try {
        for (const { subject, sequence, data } of await reader.read(10_000, signal)) {
          watcher.entry({ key: this.#keyOf(subject), revision: sequence, value: data.length > 0 ? data : undefined });
        }
      } catch (error) {
        if (!signal.aborted) watcher.error(error);
        await pause(100, signal);
      }
    }
    reader.close();
  }

  #replace(key: string, value: Uint8Array | undefined, condition: Headers): Promise<number> {
    return retrying({ deadlineMs: replaceDeadlineMs }, async () => {
      try {
        return await this.#write(key, value, condition);
      } catch (error) {
        if (!hasCode(error, 'VERSION_CONFLICT')) throw error;
        const found = await this.get(key);
        const isSame = value && found.value ? Buffer.compare(value, found.value) === 0 : value === found.value;
        if (isSame) return found.revision;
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
    type Info = { config: { subjects: [string] } };
    this.#knownRoot ??= (await jetStreamApi<Info>(this.bus, `STREAM.INFO.${this.#stream}`)).config.subjects[0].slice(
      0,
      -1,
    );
    return this.#knownRoot;
  }
}

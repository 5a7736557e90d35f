import { deferred } from '@millrace/async';
import type { Mark } from '@millrace/bus';
import type { Key } from '@millrace/model';
import type { Traces } from '@millrace/telemetry';
import type { OpenRow } from '../cache/open-rows.js';
import type { LogStart, WriterState } from '../log/commit.js';
import { type HeldRow, type HeldRows, isEncoded } from './held-rows.js';

/** One row's change. A log table's has no entry and no row before. */
export interface PendingChange {
  readonly entry: OpenRow | undefined;
  readonly partition: number;
  readonly before: HeldRow | null;
  after: HeldRow | null;
  /** The weights of `before` and of `after`. */
  readonly weightBefore: number;
  weight: number;
}

interface Fold {
  readonly change: PendingChange;
  readonly after: HeldRow | null;
  readonly weight: number;
}

let lastId = 0;

/** The commit that is being formed. Its changes are visible to later writes, and to readers only once it is durable. */
export class OpenCommit {
  readonly changes: PendingChange[] = [];
  readonly writers = new Map<string, WriterState>();
  readonly marks = new Map<string, Mark | null>();
  readonly tombstones = new Map<Key, Uint8Array>();
  readonly committed = deferred();
  start: LogStart | null = null;
  traces: Traces | undefined;
  /** About the bytes of its changelog before compression. */
  weight = 0;
  /** The encoded rows that later changes were folded over. They weigh nothing, and may yet keep memory alive. */
  foldedBytes = 0;

  readonly #id = ++lastId;
  #saved = { length: 0, weight: 0 };
  #folds: Fold[] = [];
  /** What `tombstones` held before each change of the unit. */
  #replacedTombstones: [Key, Uint8Array | undefined][] = [];

  /** With `folds`, a key's changes in this commit become one. */
  constructor(
    private readonly held: HeldRows,
    private readonly folds: boolean,
  ) {}

  /** The weight that has been added since `begin`. */
  get unitWeight(): number {
    return this.weight - this.#saved.weight;
  }

  /** Starts a unit that `rollBack` can undo. Nothing may be awaited until the unit is complete. */
  begin(): void {
    this.#saved.length = this.changes.length;
    this.#saved.weight = this.weight;
    if (this.#folds.length > 0) this.#folds = [];
    if (this.#replacedTombstones.length > 0) this.#replacedTombstones = [];
  }

  append(partition: number, row: HeldRow, valuesWeight?: number): void {
    const weight = valuesWeight ?? this.held.weightOf(row);
    this.changes.push({ entry: undefined, partition, before: null, after: row, weightBefore: 0, weight });
    this.weight += weight;
  }

  change(
    entry: OpenRow,
    partition: number,
    before: HeldRow | null,
    after: HeldRow | null,
    valuesWeight?: number,
  ): void {
    const weight = after ? (valuesWeight ?? this.held.weightOf(after)) : 0;
    entry.latest = after;
    if (this.folds && entry.commitId === this.#id) {
      const change = this.changes[entry.changeIndex] as PendingChange;
      if (entry.changeIndex < this.#saved.length)
        this.#folds.push({ change, after: change.after, weight: change.weight });
      if (change.after && isEncoded(change.after)) this.foldedBytes += change.weight;
      this.weight += weight - change.weight;
      change.after = after;
      change.weight = weight;
      return;
    }
    const weightBefore = before ? this.held.weightOf(before) : 0;
    entry.hold();
    entry.commitId = this.#id;
    entry.changeIndex = this.changes.push({ entry, partition, before, after, weightBefore, weight }) - 1;
    this.weight += weightBefore + weight;
  }

  setTombstones(key: Key, record: Uint8Array): void {
    this.#replacedTombstones.push([key, this.tombstones.get(key)]);
    this.tombstones.set(key, record);
    this.weight += key.length + record.length;
  }

  /** Hands each key's last change to `store`, and lets go of the keys. */
  drain(store: (entry: OpenRow, row: HeldRow | null, weight: number) => void): void {
    const { changes } = this;
    for (let index = 0; index < changes.length; index++) {
      const { entry, after, weight } = changes[index] as PendingChange;
      if (!entry) return;
      if (entry.commitId !== this.#id || entry.changeIndex === index) store(entry, after, weight);
      entry.release();
    }
  }

  rollBack(): void {
    for (const { change, after, weight } of this.#folds.reverse()) {
      change.after = after;
      change.weight = weight;
      (change.entry as OpenRow).latest = after;
    }
    for (const { entry, before } of this.changes.splice(this.#saved.length).reverse()) {
      if (!entry) continue;
      entry.release();
      entry.latest = before;
      entry.commitId = 0;
    }
    for (const [key, record] of this.#replacedTombstones.splice(0).reverse()) {
      if (record) this.tombstones.set(key, record);
      else this.tombstones.delete(key);
    }
    this.weight = this.#saved.weight;
    this.#folds = [];
  }
}

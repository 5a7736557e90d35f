import type { Directory } from '@millrace/access';
import type { Logger } from '@millrace/actor';
import { Notifier, throwIfStopped } from '@millrace/async';
import type { KeyEntry, KeyValueStore } from '@millrace/bus';
import { MillraceError, type TableDescriptor, type TableName } from '@millrace/model';
import { CatalogContents } from './contents.js';
import { type CatalogEntry, decodeEntry, type Receipt, restoreBarrierKey, type StoredEntry } from './entries.js';
import { WriterRules } from './writers.js';

const catchUpMsMax = 10_000;
/** Of the newest changes, whose senders may not have had their answer. */
const receiptsMax = 1024;

/** A node's copy of the catalog, which follows the key-value store. Reading it costs nothing. */
export class CatalogReplica extends CatalogContents implements Directory {
  /** Of the keys that have a value. */
  readonly #revisions = new Map<string, number>();
  readonly #receipts = new Map<string, Receipt>();
  readonly #writers = new Map<string, WriterRules>();
  readonly #listeners = new Set<() => void>();
  readonly #progress = new Notifier();
  #behindBarrier: Map<string, CatalogEntry | undefined> | undefined;
  #revision = 0;
  #latest: Promise<number> | undefined;
  #nextLatest: Promise<number> | undefined;
  #unreadable: MillraceError | undefined;

  constructor(
    private readonly store: KeyValueStore,
    private readonly logger: Logger,
    private readonly signal: AbortSignal,
  ) {
    super();
    const error = (error: unknown): void => logger.debug('the catalog watch was interrupted', { error });
    void store.watch({ entry: (entry) => this.#apply(entry), error }, signal);
  }

  /** Rises with every change. */
  get revision(): number {
    return this.#revision;
  }

  /** Whether a restore is writing entries that are not shown yet. */
  get isBeingRestored(): boolean {
    return this.#behindBarrier !== undefined;
  }

  async load(name: TableName): Promise<TableDescriptor> {
    await this.sync();
    return this.require(name);
  }

  writersOf(table: TableDescriptor): WriterRules {
    const rules = this.#writers.get(table.id) ?? new WriterRules(this, table);
    this.#writers.set(table.id, rules);
    return rules;
  }

  revisionOf(key: string): number {
    return this.#revisions.get(key) ?? 0;
  }

  /** Set if the change with this id has been stored. */
  receiptOf(id: string): Receipt | undefined {
    return this.#receipts.get(id);
  }

  /** Calls `listener` after each change, until the returned function is called. */
  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Catches up with every change that was made before the call. */
  async sync(): Promise<void> {
    await this.reach(await this.#latestRevision());
  }

  async reach(revision: number): Promise<void> {
    const deadline = performance.now() + catchUpMsMax;
    while (this.#revision < revision) {
      throwIfStopped(this.signal);
      if (this.#unreadable) throw this.#unreadable;
      if (performance.now() > deadline) throw new MillraceError('UNAVAILABLE', "this node's catalog is behind");
      await this.#progress.wait(500, this.signal);
    }
  }

  /** Callers share one question to NATS, but never one that was asked before they called. */
  #latestRevision(): Promise<number> {
    if (!this.#latest) {
      this.#latest = this.store.latestRevision().finally(() => {
        this.#latest = undefined;
      });
      return this.#latest;
    }
    const askAgain = (): Promise<number> => {
      this.#nextLatest = undefined;
      return this.#latest ?? this.#latestRevision();
    };
    this.#nextLatest ??= this.#latest.then(askAgain, askAgain);
    return this.#nextLatest;
  }

  /** An entry that cannot be read stops the replica for good, since a table that seems dropped would lose its data. */
  #apply({ key, revision, value }: KeyEntry): void {
    if (this.#unreadable) return;
    let entry: StoredEntry | undefined;
    try {
      entry = value && decodeEntry(value);
    } catch (error) {
      this.#unreadable = MillraceError.from(error).within(`catalog entry ${key} cannot be read`);
      this.logger.error('this node no longer follows the catalog', { error: this.#unreadable });
      return;
    }
    if (key === restoreBarrierKey) this.#setBarrier(entry !== undefined);
    else if (this.#behindBarrier) this.#behindBarrier.set(key, entry);
    else this.#show(key, entry);
    if (entry) this.#revisions.set(key, revision);
    else this.#revisions.delete(key);
    if (entry?.receipt) this.#receipts.set(entry.receipt.id, entry.receipt);
    if (this.#receipts.size > receiptsMax) this.#receipts.delete(this.#receipts.keys().next().value as string);
    this.#writers.clear();
    this.#revision = revision;
    for (const listener of [...this.#listeners]) listener();
    this.#progress.notify();
  }

  #show(key: string, entry: CatalogEntry | undefined): void {
    if (entry?.kind === 'transaction') for (const [each, written] of entry.writes) this.set(each, written ?? undefined);
    this.set(key, entry);
  }

  #setBarrier(isUp: boolean): void {
    for (const [key, entry] of (!isUp && this.#behindBarrier) || []) this.#show(key, entry);
    this.#behindBarrier = isUp ? (this.#behindBarrier ?? new Map()) : undefined;
  }
}

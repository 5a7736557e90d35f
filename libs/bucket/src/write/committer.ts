import { nextTurn, throwIfStopped } from '@millrace/async';
import type { Mark, Segment } from '@millrace/bus';
import { packRows } from '@millrace/columnar';
import type { Merger } from '@millrace/merge';
import { ChangeKind, isKeyTable, type Key, qualifiedName, type Row } from '@millrace/model';
import { metrics, startStep, type Traces } from '@millrace/telemetry';
import type { BucketContext } from '../context.js';
import { type Commit, type LogStart, sameWriter, type WriterState } from '../log/commit.js';
import { type ChangeRun, changeRunsOf } from './changelog.js';
import { type HeldRows, isEncoded } from './held-rows.js';
import { OpenCommit } from './open-commit.js';

export interface CommitterSetup extends BucketContext {
  readonly merger: Merger | undefined;
  readonly held: HeldRows;
  /** Called once a commit is durable and visible, with the rows of its segments. */
  committed(commit: Commit, runs: readonly ChangeRun[]): void;
  /** Called when a commit's fate is unknown. It must stop the actor, whose next activation reads the log to find out. */
  fail(error: unknown): void;
}

/** Writes wait while the open commit weighs this much. */
const openWeightMax = 8 * 1024 * 1024;
/** Less than this is encoded at once, so a small commit does not queue behind other buckets' work. */
const pacedWeightMin = 16 * 1024;
/** A segment of less than this keeps its rows as they are, since columns and compression would cost more than they save. */
const compressedWeightMin = 8 * 1024;

/** Group commit: one commit is on its way to the log while the next one takes the writes that arrive meanwhile. */
export class Committer {
  open: OpenCommit;
  #inFlight: OpenCommit | undefined;
  #isWanted = false;
  #loop: Promise<void> | undefined;
  /** The last writer that a compact commit of this actor has named. A shard of the first release would not know an earlier one. */
  #lastWriter: string | undefined;

  constructor(private readonly setup: CommitterSetup) {
    this.open = this.#newCommit();
  }

  get isFull(): boolean {
    return this.open.weight >= openWeightMax;
  }

  /** Commits the open commit. */
  commit(): Promise<void> {
    throwIfStopped(this.setup.signal);
    this.#isWanted = true;
    this.#loop ??= this.#run();
    return this.open.committed.promise;
  }

  /** Resolves once everything that has been merged is durable. */
  async settled(): Promise<void> {
    throwIfStopped(this.setup.signal);
    await (this.#isWanted ? this.open : this.#inFlight)?.committed.promise;
  }

  /** Resolves when the open commit has room. */
  async room(): Promise<void> {
    while (this.isFull) {
      const committed = this.commit();
      await (this.#inFlight?.committed.promise ?? Promise.race([committed, nextTurn()]));
    }
  }

  // What writes must see: the newest state, committed or not.

  writer(id: string): WriterState | undefined {
    return this.open.writers.get(id) ?? this.#inFlight?.writers.get(id) ?? this.setup.storage.ledger.writer(id);
  }

  tombstones(key: Key): Uint8Array | undefined {
    return (
      this.open.tombstones.get(key) ?? this.#inFlight?.tombstones.get(key) ?? this.setup.storage.tombstones.get(key)
    );
  }

  marks(): ReadonlyMap<string, Mark> {
    const marks = new Map(this.setup.storage.ledger.marks);
    for (const [name, mark] of [...(this.#inFlight?.marks ?? []), ...this.open.marks]) {
      if (mark) marks.set(name, mark);
      else marks.delete(name);
    }
    return marks;
  }

  logStart(): LogStart {
    return this.open.start ?? this.#inFlight?.start ?? this.setup.storage.ledger.progress.start;
  }

  /** After the signal has aborted: waits for the commit under way. The open commit is refused. */
  async stop(): Promise<void> {
    await this.#loop;
    this.open.committed.reject(this.setup.signal.reason);
  }

  async #run(): Promise<void> {
    const { signal, gate } = this.setup;
    try {
      // A turn's wait lets the mailbox drain into the open commit.
      for (await nextTurn(); this.#isWanted && !signal.aborted; ) {
        await (gate.isShut ? gate.wait(signal) : this.#commitOpen());
      }
    } catch (error) {
      this.setup.fail(error);
      this.#inFlight?.committed.reject(signal.reason);
    }
    if (signal.aborted) this.open.committed.reject(signal.reason);
    this.#loop = undefined;
  }

  async #commitOpen(): Promise<void> {
    const { view, storage, log, clock } = this.setup;
    const { table } = view;
    const startedAt = performance.now();
    const open = this.#close();
    const name = qualifiedName(table);
    const step = open.traces && startStep('bucket.commit', open.traces, { 'millrace.table': name });
    const { head: offset, time: lastTime } = storage.ledger.progress;
    // `expiredUntil` comes from another node's clock, which may be ahead.
    const time = Math.max(lastTime, clock.now(), (table.expiredUntil ?? -1) + 1);
    const runs = changeRunsOf(open.changes, table.settings.changelogImage);
    const isCompact = this.setup.writesCompactly();
    const segments = await this.#encodeRuns(runs, offset, time, step?.traces, isCompact);
    const count = segments.reduce((sum, segment) => sum + segment.count, 0);
    const commit = {
      offset,
      count,
      time,
      segments,
      writers: isCompact ? this.#abridged([...open.writers]) : [...open.writers],
      marks: [...open.marks],
      start: open.start,
      ...(open.tombstones.size > 0 && { tombstones: [...open.tombstones] }),
    };
    const appended = log.append(commit, isCompact);
    step?.endAfter(appended);
    const receipt = await appended;
    metrics.commitLatency.since(startedAt);
    metrics.rowsChanged.add(count, name);

    open.drain(({ key, hash }, row, weight) => storage.rows.commit(key, row, time, weight, hash));
    storage.tombstones.commit(open.tombstones);
    storage.ledger.apply(receipt, commit);
    this.#inFlight = undefined;
    open.committed.resolve();
    this.setup.committed(commit, runs);
  }

  /** A run of commits from one writer names it once. */
  #abridged(writers: Commit['writers']): Commit['writers'] {
    const last = writers.at(-1);
    if (!last) return writers;
    const isSame = writers.length === 1 && last[0] === this.#lastWriter;
    this.#lastWriter = last[0];
    return isSame ? [[sameWriter, last[1]]] : writers;
  }

  #close(): OpenCommit {
    const { open } = this;
    this.#inFlight = open;
    this.open = this.#newCommit();
    this.#isWanted = false;
    const { merger } = this.setup;
    if (!merger?.folds) return open;
    for (const change of open.changes) {
      const settled = change.after && !isEncoded(change.after) ? merger.settle(change.after) : change.after;
      if (settled === change.after || !change.entry) continue;
      change.after = change.entry.latest = settled;
      change.weight = this.setup.held.weightOf(settled as Row);
    }
    return open;
  }

  async #encodeRuns(
    runs: readonly ChangeRun[],
    firstOffset: number,
    time: number,
    traces: Traces | undefined,
    isCompact: boolean,
  ): Promise<Segment[]> {
    const { view, pacer } = this.setup;
    const schema = view.codec.schema.id;
    const segments: Segment[] = [];
    let offset = firstOffset;
    for (const run of runs) {
      const { partition, kinds, rows, weight } = run;
      if (weight >= pacedWeightMin && pacer.isDue) await pacer.turn();
      const packedKinds = kinds.every((kind) => kind === ChangeKind.insert) ? null : Buffer.from(kinds);
      segments.push({
        offset,
        count: rows.length,
        time,
        schema,
        partition,
        kinds: packedKinds,
        ...this.#encoded(run, isCompact),
        ...(traces && { traces }),
      });
      offset += rows.length;
    }
    return segments;
  }

  /** A key table's changes stay rows: most of its readers want whole rows, and a -U compresses well beside its +U. */
  #encoded({ rows, weight }: ChangeRun, isCompact: boolean): Pick<Segment, 'batch' | 'asRows'> {
    const { view, held } = this.setup;
    const { compression } = view.table.settings;
    const isSmall = weight < compressedWeightMin;
    if (!isCompact || !(isSmall || isKeyTable(view.table))) return { batch: held.batchOf(rows, compression) };
    return packRows(held.runOf(rows), isSmall ? 'none' : compression);
  }

  #newCommit(): OpenCommit {
    return new OpenCommit(this.setup.held, this.setup.merger?.folds ?? false);
  }
}

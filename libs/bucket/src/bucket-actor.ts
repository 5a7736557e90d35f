import { type Actor, type ActorContext, DeferredReply, type Handlers } from '@millrace/actor';
import { type BucketProtocol, clientWriterPrefix, type Mark, type MarkUpdate } from '@millrace/bus';
import { createMerger, overlayOf } from '@millrace/merge';
import {
  type Generation,
  isKeyTable,
  lakeMark,
  MillraceError,
  qualifiedName,
  replacedMark,
  roleOf,
} from '@millrace/model';
import { metrics } from '@millrace/telemetry';
import { RowReads } from './cache/row-reads.js';
import type { BucketContext } from './context.js';
import type { Commit } from './log/commit.js';
import { LogReads } from './log/log-reads.js';
import { ReplacedRows } from './log/replaced-rows.js';
import {
  checkAfter,
  checkConsumer,
  checkMark,
  checkOffset,
  checkPruning,
  checkSubmitted,
  checkTime,
  revisionOf,
  writerIdOf,
} from './requests.js';
import { Upkeep } from './upkeep/upkeep.js';
import type { ChangeRun } from './write/changelog.js';
import { Committer } from './write/committer.js';
import { HeldRows } from './write/held-rows.js';
import { IdPool } from './write/id-pool.js';
import { consumerPrefix, updatedMark } from './write/marks.js';
import { overlayMerger } from './write/overlay-merger.js';
import { type ChangePublisher, changePublisher } from './write/publish.js';
import { keyTableCopier, keyTableMerger, logTableAppender } from './write/row-merger.js';
import { Tombstones } from './write/tombstones.js';
import { WritePath } from './write/write-path.js';

export interface BucketSetup extends BucketContext, Pick<ActorContext, 'fail'> {
  /** Called once the shard is closed. */
  released(): void;
}

const writersPerPageMax = 1024;

/** The only writer of one bucket's log and shard. */
export class BucketActor implements Actor<BucketProtocol> {
  readonly #role: Generation['role'];
  readonly #committer: Committer;
  readonly #writes: WritePath;
  readonly #copies: WritePath;
  readonly #tombstones: Tombstones;
  readonly #rowReads: RowReads;
  readonly #logReads: LogReads;
  readonly #upkeep: Upkeep;
  readonly #publish: ChangePublisher | undefined;
  readonly #stopFollowing: () => void;

  constructor(private readonly setup: BucketSetup) {
    const { bus, caller, tables, clock, bucket, view, log, storage, signal } = setup;
    const { codec, table } = view;
    const { autoIncrement, publishChanges } = table.settings;
    const merger = isKeyTable(table) ? createMerger(table) : undefined;
    this.#role = roleOf(table);
    const isCurrent = this.#role === 'current';
    const ids = autoIncrement && isCurrent ? new IdPool(table, autoIncrement.segmentMax, caller, signal) : undefined;
    const overlay = overlayOf(table);
    const held = new HeldRows(codec);
    const committed = (commit: Commit, runs: readonly ChangeRun[]): void => this.#committed(commit, runs);
    const committer = new Committer({ ...setup, merger, held, committed });
    const tombstones = new Tombstones({ ...setup, committer });
    const copyRow = merger ? keyTableCopier(codec, storage.rows, held) : logTableAppender(codec);
    const mergeValues = merger ? keyTableMerger(codec, merger, storage.rows, held, ids, tombstones) : copyRow;
    const mergeRow = overlay ? overlayMerger(codec, overlay, storage.rows, mergeValues) : mergeValues;
    const logReads = new LogReads(view, storage.ledger, log, setup.segments, signal);

    this.#committer = committer;
    this.#tombstones = tombstones;
    this.#logReads = logReads;
    const paths = { ...setup, committer };
    this.#writes = new WritePath({ ...paths, ids, mergeRow, isCopy: false, mergesBytes: overlay !== undefined });
    this.#copies = new WritePath({ ...paths, ids: undefined, mergeRow: copyRow, isCopy: true, mergesBytes: false });
    this.#rowReads = new RowReads(view, storage, clock);
    this.#publish =
      publishChanges && isCurrent && table.owner === undefined
        ? changePublisher(bus, codec, held, bucket, publishChanges)
        : undefined;
    this.#upkeep = new Upkeep({ ...setup, committer, logReads });
    const follow = (): void => {
      if (view.follow()) this.#upkeep.reclaimDroppedPartitions();
      this.#upkeep.reclaimOrphanedMarks();
    };
    this.#stopFollowing = tables.onChange(follow);
    follow();
  }

  readonly handlers: Handlers<BucketProtocol> = {
    write: async (request) => {
      await this.#reach(request);
      await this.setup.view.checkWriter(writerIdOf(request.writer));
      return this.#isRetired() ? this.#writes.passOn(request) : this.#writes.write(request);
    },
    copy: async (request) => {
      await this.#reach(request);
      const writer = writerIdOf(request.writer);
      const isRestore =
        this.#isUnderLock(writer) &&
        (isKeyTable(this.setup.view.table) || writer === ReplacedRows.of(this.#committer.marks()).writer);
      const isSwap = await this.#isSwap(writer);
      if (this.#role === 'next' || this.#role === 'retired' || isRestore || isSwap) return this.#copies.write(request);
      throw takesNoCopies();
    },
    replace: async (request) => {
      await this.#reach(request);
      await this.#replace(request);
      return null;
    },
    submit: (request) => {
      checkSubmitted(request);
      return this.handlers.write(request);
    },
    resolve: async (request) => {
      await this.#reachKeyTable(request);
      if (this.#isRetired()) return this.#rowReads.lookup(request);
      await this.setup.view.checkWriter(clientWriterPrefix);
      const keys = await this.#writes.insertMissing(request);
      return new DeferredReply(this.#committer.settled().then(() => this.#rowReads.rowsOf(keys)));
    },
    lookup: async (request) => {
      await this.#reachKeyTable(request);
      this.#checkServing();
      return this.#timed(() => this.#rowReads.lookup(request));
    },
    prefix: async (request) => {
      await this.#reachKeyTable(request);
      this.#checkServing();
      return this.#timed(() => this.#rowReads.prefix(request));
    },
    scan: async (request) => {
      await this.#reachKeyTable(request);
      checkPruning(request);
      return this.#rowReads.scan(request);
    },
    read: async (request) => {
      await this.#reach(request);
      checkPruning(request);
      return this.#logReads.read(request);
    },
    offsets: async (request) => {
      await this.#reach(request);
      checkTime(request.time);
      const { ledger } = this.setup.storage;
      const { offset } =
        request.time === undefined ? ledger.progress.start : await this.#logReads.seekTime(request.time);
      const tiered = ledger.marks.get(lakeMark)?.hold;
      return { revision: this.setup.view.table.revision, head: ledger.progress.head, start: offset, tiered };
    },
    tombstones: async (request) => {
      await this.#reachKeyTable(request);
      return this.#tombstones.read(request);
    },
    copyTombstones: async (request) => {
      await this.#reachKeyTable(request);
      if (this.#role !== 'next') throw takesNoCopies();
      await this.#tombstones.copy(request);
      return null;
    },
    forgetTombstones: async (request) => {
      await this.#reachKeyTable(request);
      if (request.seal !== undefined && !this.#isUnderLock(writerIdOf({ id: request.seal }))) throw takesNoCopies();
      const last = this.#isRetired() ? null : await this.#tombstones.forget(request);
      return { revision: this.setup.view.table.revision, last };
    },
    writerPosition: (request) => {
      const id = writerIdOf(request);
      const position = (): number => this.setup.storage.ledger.writer(id)?.position ?? 0;
      return new DeferredReply(this.#committer.settled().then(position));
    },
    writers: async ({ prefix, after }) => {
      const { storage } = this.setup;
      await this.#committer.settled();
      return storage.withFlushed(async () => storage.ledger.storedWriters(prefix, after, writersPerPageMax));
    },
    getMark: (request) => this.#getMark(request?.name),
    setMark: (update) => new DeferredReply(this.#setMark(update)),
    consumer: (request) => {
      checkConsumer(request);
      const name = consumerPrefix + request.name;
      const mark =
        request.value === undefined ? this.#getMark(name).reply : this.#setMark({ name, value: request.value });
      return new DeferredReply(mark.then((found) => found?.value ?? null));
    },
    maintain: async (request) => {
      await this.#reach(request);
      await this.#upkeep.maintain(request.verify === true);
      return null;
    },
    stats: () => {
      const { ledger, shard } = this.setup.storage;
      const { entries, bytes } = shard.stats();
      return {
        start: ledger.progress.start.offset,
        head: ledger.progress.head,
        shardEntries: entries,
        shardBytes: bytes,
        cacheBytes: this.setup.storage.bytes,
      };
    },
  };

  isBusy(): boolean {
    return this.#upkeep.isBusy;
  }

  async stop(wanted: Promise<void>): Promise<void> {
    const { tables, view, storage, budget } = this.setup;
    this.#stopFollowing();
    await this.#committer.stop();
    await this.#upkeep.stop();
    // A flush only spares the next owner a replay, and may have thousands before it. A dropped table's shard is of no use.
    if (tables.tableById(view.table.id) && !storage.shard.isSuspect)
      await Promise.race([budget.flushInBackground(storage), wanted]);
    budget.leave(storage);
    await storage.close().finally(this.setup.released);
  }

  /** Another node may learn first that the next generation has taken over, so a frozen one answers no lookup. */
  #checkServing(): void {
    if (this.#role === 'current' || this.#role === 'retired') return;
    throw new MillraceError('UNAVAILABLE', `${qualifiedName(this.setup.view.table)} is switching to its new buckets`);
  }

  /** A retired bucket's reply names a revision that leads its sender to the current ones. */
  #isRetired(): boolean {
    this.#checkServing();
    return this.#role === 'retired';
  }

  #isUnderLock(writer: string): boolean {
    const lock = this.setup.view.table.lake?.seal;
    return lock?.isSettled === true && writer.startsWith(lock.id);
  }

  async #replace({ writer, from }: BucketProtocol['replace']['request']): Promise<void> {
    const { view, storage } = this.setup;
    checkOffset(from);
    await this.#committer.settled();
    if (isKeyTable(view.table) || !this.#isUnderLock(writerIdOf({ id: writer })))
      throw new MillraceError('VERSION_CONFLICT', 'this log is not being replaced');
    const partitions = view.table.lake?.seal?.partitions;
    const { start, head } = storage.ledger.progress;
    const part = partitions ? view.partitionIds(partitions, true) : from;
    const value = ReplacedRows.of(this.#committer.marks()).extended(part, { start: start.offset, head }, writer);
    this.#committer.open.marks.set(replacedMark, updatedMark(this.#committer, { name: replacedMark, value }));
    await this.#committer.commit();
  }

  /** A deposed actor's late copy must not undo what the view's job has written since the swap ended. */
  async #isSwap(writer: string): Promise<boolean> {
    const { tables, view } = this.setup;
    if (!tables.writersOf(view.table).isSwap(writer)) return false;
    await tables.sync();
    return tables.writersOf(view.table).isSwap(writer);
  }

  #timed<T>(lookUp: () => T): T {
    const startedAt = performance.now();
    const reply = lookUp();
    metrics.lookupLatency.since(startedAt);
    return reply;
  }

  #reach(request: unknown): Promise<void> {
    return this.setup.view.reach(revisionOf(request));
  }

  #reachKeyTable(request: unknown): Promise<void> {
    const { table } = this.setup.view;
    checkAfter(request ?? {});
    if (isKeyTable(table)) return this.#reach(request);
    throw new MillraceError(
      'UNSUPPORTED',
      `${qualifiedName(table)} is a log table, so it has no primary key to look up`,
    );
  }

  /** Waits for earlier updates, so that whoever resumes from a mark resumes from the newest. */
  #getMark(name: string): DeferredReply<Mark | null> {
    return new DeferredReply(this.#committer.settled().then(() => this.setup.storage.ledger.marks.get(name) ?? null));
  }

  async #setMark(update: MarkUpdate): Promise<Mark | null> {
    checkMark(update);
    const mark = updatedMark(this.#committer, update);
    this.#committer.open.marks.set(update.name, mark);
    await this.#committer.commit();
    return mark;
  }

  #committed(commit: Commit, runs: readonly ChangeRun[]): void {
    this.#logReads.committed(commit);
    try {
      this.#publish?.(commit.offset, runs, commit.segments[0]?.traces);
    } catch (error) {
      this.setup.logger.warn('changes could not be published', { log: this.setup.log.location.subject, error });
    }
  }
}

function takesNoCopies(): MillraceError {
  return new MillraceError('VERSION_CONFLICT', 'these buckets are in use, and take no more copies');
}

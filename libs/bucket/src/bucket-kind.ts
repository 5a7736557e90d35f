import { readdir } from 'node:fs/promises';
import { type ActorContext, defineKind, type HostedKind, Pacer } from '@millrace/actor';
import { serialQueue } from '@millrace/async';
import { type BucketProtocol, bucketAddress, onCommitHold } from '@millrace/bus';
import { hasCode, MillraceError, type TableDescriptor } from '@millrace/model';
import { BucketActor } from './bucket-actor.js';
import { CacheBudget } from './cache/cache-budget.js';
import { type BucketEnvironment, bucketName } from './environment.js';
import { FencedLog } from './log/fenced-log.js';
import { SegmentCache } from './log/segment-cache.js';
import { recover } from './shard/recovery.js';
import { ShardCopies } from './shard/shard-copies.js';
import { ShardFiles } from './shard/shard-files.js';
import { TableView } from './table-view.js';
import { observeStorage } from './upkeep/measures.js';
import { StartFailures } from './upkeep/start-failures.js';
import { CommitGate } from './write/commit-gate.js';

const segmentCacheBytesMax = 48 * 1024 * 1024;
/** The time that merging and encoding get in each turn of the event loop. */
const writeSliceMs = 2;

/** The buckets of one node: their actor kind, and what they share. */
export class Buckets {
  readonly kind: HostedKind;
  readonly copies: ShardCopies;
  readonly #budget: CacheBudget;
  readonly #files: ShardFiles;
  readonly #startFailures: StartFailures;
  readonly #gate = new CommitGate();
  readonly #pacer = new Pacer(writeSliceMs);
  readonly #segments = new SegmentCache(segmentCacheBytesMax);
  /** How many shards of each table belong to an actor. */
  readonly #inUse = new Map<string, number>();
  readonly #cleaning = serialQueue();

  constructor(private readonly environment: BucketEnvironment) {
    this.#budget = new CacheBudget(environment.cacheBytesMax, environment.problems);
    this.#files = new ShardFiles(environment);
    this.#startFailures = new StartFailures(environment);
    this.copies = new ShardCopies(environment, this.#files, this.#budget);
    this.kind = defineKind<BucketProtocol>({
      name: 'bucket',
      concurrent: ['lookup', 'prefix', 'scan', 'read', 'offsets', 'maintain', 'stats'],
      slotOf: async (path) => bucketAddress(...(await this.#find(path))).slot,
      activate: (context) => this.#activate(context),
    });
  }

  /** Until `signal` aborts, reports the caches and shards in the metrics, and holds commits when a backup asks. */
  observe(signal: AbortSignal): void {
    const holds = onCommitHold(this.environment.bus, (ms) => this.#gate.shut(ms));
    signal.addEventListener('abort', () => holds.unsubscribe());
    this.#startFailures.watch(signal);
    observeStorage(this.environment, this.#budget, signal);
  }

  /** Removes the shards of tables that no longer exist. The node's catalog must have loaded. */
  removeOrphans(): Promise<void> {
    const { directory, tables, logger } = this.environment;
    this.#startFailures.endDropped();
    return this.#cleaning(async () => {
      for (const id of await readdir(directory)) {
        if (!tables.tableById(id) && !this.#inUse.has(id)) await this.#files.removeTable(id);
      }
    }).catch((error: unknown) => logger.warn('shards of dropped tables could not be removed', { error }));
  }

  /** The subject grants access by table name, so the name must be that of the id. */
  async #find([database, name, id = '', number]: readonly string[]): Promise<[TableDescriptor, number]> {
    const { tables } = this.environment;
    if (!tables.tableById(id)) await tables.sync();
    const table = tables.tableById(id);
    if (!table || table.database !== database || table.name !== name) {
      throw new MillraceError('TABLE_NOT_FOUND', `table ${database}.${name} has been dropped`);
    }
    const bucket = Number(number);
    if (Number.isInteger(bucket) && String(bucket) === number && bucket >= 0 && bucket < table.settings.buckets) {
      return [table, bucket];
    }
    throw new MillraceError('BAD_REQUEST', `table ${database}.${name} has no bucket ${number}`);
  }

  async #activate(context: ActorContext): Promise<BucketActor> {
    const { environment } = this;
    const { bus, tables, problems } = environment;
    if (context.path.length !== 4) throw new MillraceError('BAD_REQUEST', 'a bucket has a path of four tokens');
    const [known, bucket] = await this.#find(context.path);
    const { log, claim } = await FencedLog.claim(bus, bus.subjects.log(known, bucket), context.signal).catch(
      (error: unknown) => {
        // A claim has been repeated for a long time before it fails in this way.
        if (MillraceError.from(error).retryable && !context.signal.aborted)
          this.#startFailures.begin(
            known,
            bucket,
            'NATS does not store its log, as happens when a disk of NATS is or was full',
          );
        throw error;
      },
    );
    // The last owner may have written under a schema or a partition that this node has not heard of yet.
    await tables.sync();
    const [table] = await this.#find(context.path);
    const view = new TableView(table, environment, context);
    const name = bucketName(table, bucket);
    const report = (message: string): void => problems.report(name, message);
    const { shard, release } = await this.#files.take(table, bucket, context.fail);
    const used = this.#use(table.id);
    const released = (): void => {
      release();
      used();
    };
    const { signal, logger, fail } = context;
    const ofNode = { budget: this.#budget, segments: this.#segments, gate: this.#gate, pacer: this.#pacer };
    const setup = { ...environment, ...ofNode, bucket, view, log, signal, logger, fail, released };
    try {
      const tail = { sequence: claim.previous, snapshot: claim.snapshot };
      const storage = await recover({ ...setup, codec: view.codec, shard, tail, claim, report });
      this.#startFailures.end(name);
      return new BucketActor({ ...setup, storage });
    } catch (error) {
      if (hasCode(error, 'DATA_DAMAGED')) this.#startFailures.begin(table, bucket, (error as Error).message);
      await shard.close().finally(released);
      throw error;
    }
  }

  #use(tableId: string): () => void {
    this.#inUse.set(tableId, (this.#inUse.get(tableId) ?? 0) + 1);
    return () => {
      const left = (this.#inUse.get(tableId) ?? 1) - 1;
      if (left > 0) this.#inUse.set(tableId, left);
      else this.#inUse.delete(tableId);
      if (left === 0 && !this.environment.tables.tableById(tableId)) void this.removeOrphans();
    };
  }
}

import { mapConcurrently, pause, retrying } from '@millrace/async';
import { bucketAddress } from '@millrace/bus';
import { TableCodec, type TableDescriptor } from '@millrace/model';
import type { CacheBudget } from '../cache/cache-budget.js';
import { type BucketEnvironment, bucketName } from '../environment.js';
import { tailOf } from '../log/log-entries.js';
import { recover } from './recovery.js';
import type { ShardFiles } from './shard-files.js';

/** A standby catches up this often, which bounds what it must replay when it takes over. */
const followEveryMs = 2000;
const copiesAtOnceMax = 4;
const copyDeadlineMs = 10_000;

/** Keeps shards of buckets that other nodes own, by reading their logs. It serves nothing and appends nothing. */
export class ShardCopies {
  readonly #abort = new AbortController();
  /** The log sequence that each copy of the last round has reached. */
  #reached = new Map<string, number>();
  #following: Promise<void> | undefined;

  constructor(
    private readonly environment: BucketEnvironment,
    private readonly files: ShardFiles,
    private readonly budget: CacheBudget,
  ) {}

  /** Brings the shards of slots up to date, once. What fails is left for the bucket to do when it starts. */
  async fetch(slots: ReadonlySet<number>, signal: AbortSignal): Promise<void> {
    await this.#round(this.environment.tables.generations(), slots, new Map(), signal);
  }

  /** Until `stop`, keeps those shards of the slots up to date whose tables ask for a standby. */
  follow(slots: () => ReadonlySet<number>): void {
    const { signal } = this.#abort;
    const loop = async (): Promise<void> => {
      for (; !signal.aborted; await pause(followEveryMs, signal)) {
        const tables = this.environment.tables.generations().filter(({ settings }) => settings.hasStandby);
        if (tables.length > 0) this.#reached = await this.#round(tables, slots(), this.#reached, signal);
      }
    };
    this.#following = loop();
  }

  async stop(): Promise<void> {
    this.#abort.abort();
    await this.#following;
  }

  async #round(
    tables: readonly TableDescriptor[],
    slots: ReadonlySet<number>,
    before: ReadonlyMap<string, number>,
    signal: AbortSignal,
  ): Promise<Map<string, number>> {
    const buckets = tables.flatMap((table) =>
      Array.from({ length: table.settings.buckets }, (_, bucket) => ({ table, bucket })).filter(({ bucket }) =>
        slots.has(bucketAddress(table, bucket).slot),
      ),
    );
    const reached = new Map<string, number>();
    await mapConcurrently(buckets, copiesAtOnceMax, async ({ table, bucket }) => {
      const key = `${table.id}/${bucket}`;
      const copy = (): Promise<number> => this.#copy(table, bucket, before.get(key) ?? 0, signal);
      try {
        reached.set(key, await retrying({ deadlineMs: copyDeadlineMs, signal }, copy));
      } catch (error) {
        this.environment.logger.debug('a shard was not copied', { place: bucketName(table, bucket), error });
      }
    });
    return reached;
  }

  /** Returns the sequence that the shard has reached. */
  async #copy(known: TableDescriptor, bucket: number, before: number, stopped: AbortSignal): Promise<number> {
    const { environment, files, budget } = this;
    const { bus, tables, snapshots, problems } = environment;
    if (!tables.tableById(known.id) || files.isLent(known, bucket)) return 0;
    const location = bus.subjects.log(known, bucket);
    if ((await tailOf(bus, location)).sequence === before || files.isLent(known, bucket)) return before;
    const { shard, wanted, release } = await files.take(known, bucket);
    const found: string[] = [];
    try {
      // Only now is the shard sure not to move past the tail, and the catalog must know what the tail was written under.
      const tail = await tailOf(bus, location);
      await tables.sync();
      const table = tables.tableById(known.id);
      if (!table) return 0;
      const signal = AbortSignal.any([stopped, wanted]);
      const report = (message: string): void => void found.push(message);
      const codec = TableCodec.of(table);
      const storage = await recover({ bus, snapshots, budget, codec, bucket, shard, tail, signal, report });
      await storage.flush().finally(() => {
        budget.leave(storage);
        return storage.close();
      });
      // A snapshot that the owner took meanwhile makes the one before it, and the log behind it, look lost.
      if (found.length > 0 && (await tailOf(bus, location)).snapshot?.sequence === tail.snapshot?.sequence) {
        for (const message of found) problems.report(bucketName(table, bucket), message);
      }
      return tail.sequence;
    } finally {
      await shard.close().finally(release);
    }
  }
}

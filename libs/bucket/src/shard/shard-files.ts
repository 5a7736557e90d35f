import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { deferred } from '@millrace/async';
import { MillraceError, type TableDescriptor } from '@millrace/model';
import { type BucketEnvironment, bucketName } from '../environment.js';
import { Shard, stampOf } from './shard.js';
import { ShardChecker } from './shard-checker.js';

export interface ShardLoan {
  readonly shard: Shard;
  /** Aborts when somebody else wants the shard. */
  readonly wanted: AbortSignal;
  /** Call once the shard is closed. */
  release(): void;
}

/**
 * Lends a node's shards, which live at `<directory>/<table id>/<bucket>.mdb`, to one user at a time. A file that is not
 * as this process left it is read whole first, and set aside if it is damaged.
 */
export class ShardFiles {
  readonly #checker = new ShardChecker();
  readonly #loans = new Map<string, { readonly abort: AbortController; readonly ended: Promise<void> }>();
  readonly #stamps = new Map<string, string>();

  constructor(private readonly environment: BucketEnvironment) {}

  isLent(table: TableDescriptor, bucket: number): boolean {
    return this.#loans.has(this.#pathOf(table, bucket));
  }

  /** `onSuspect` is called if the shard shows damage later. Its user must then give it back. */
  async take(table: TableDescriptor, bucket: number, onSuspect?: (error: MillraceError) => void): Promise<ShardLoan> {
    const path = this.#pathOf(table, bucket);
    for (let loan = this.#loans.get(path); loan; loan = this.#loans.get(path)) {
      loan.abort.abort(new MillraceError('UNAVAILABLE', 'the shard is wanted elsewhere'));
      await loan.ended;
    }
    const [abort, ended] = [new AbortController(), deferred()];
    this.#loans.set(path, { abort, ended: ended.promise });
    const end = (): void => {
      this.#loans.delete(path);
      ended.resolve();
    };
    const report = (fault: string): void =>
      this.environment.problems.report(bucketName(table, bucket), `${fault}; it was set aside to be rebuilt`);
    try {
      await this.#check(path, report);
    } catch (error) {
      end();
      throw error;
    }
    const shard = new Shard(path, (error) => {
      report(error.message);
      onSuspect?.(error);
    });
    const release = (): void => {
      if (shard.isSuspect) {
        // A file that cannot be moved is checked by whoever takes it next.
        shard.discard('damaged').then(end, end);
        return;
      }
      if (shard.stamp) this.#stamps.set(path, shard.stamp);
      end();
    };
    return { shard, wanted: abort.signal, release };
  }

  async removeTable(id: string): Promise<void> {
    const directory = join(this.environment.directory, id);
    for (const path of this.#stamps.keys()) if (path.startsWith(directory)) this.#stamps.delete(path);
    await rm(directory, { recursive: true, force: true });
  }

  async #check(path: string, report: (fault: string) => void): Promise<void> {
    const known = this.#stamps.get(path);
    this.#stamps.delete(path);
    if ([known, 'absent'].includes(stampOf(path))) return;
    const fault = await this.#checker.faultOf(path);
    if (fault === '') return;
    report(fault);
    await new Shard(path).discard('damaged');
  }

  #pathOf(table: TableDescriptor, bucket: number): string {
    return join(this.environment.directory, table.id, `${bucket}.mdb`);
  }
}

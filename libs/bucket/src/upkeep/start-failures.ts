import { bucketAddress } from '@millrace/bus';
import type { TableDescriptor } from '@millrace/model';
import { type BucketEnvironment, bucketName } from '../environment.js';

const recheckEveryMs = 30_000;
const recheckMsMax = 20_000;

/** The buckets that could not start on this node. Each is a problem until it has started, wherever, or is dropped. */
export class StartFailures {
  readonly #buckets = new Map<string, readonly [table: TableDescriptor, bucket: number]>();

  constructor(private readonly environment: Pick<BucketEnvironment, 'problems' | 'tables' | 'caller'>) {}

  begin(table: TableDescriptor, bucket: number, message: string): void {
    this.#buckets.set(bucketName(table, bucket), [table, bucket]);
    this.environment.problems.begin(bucketName(table, bucket), message);
  }

  end(name: string): void {
    if (this.#buckets.delete(name)) this.environment.problems.end(name);
  }

  endDropped(): void {
    for (const [name, [table]] of this.#buckets) if (!this.environment.tables.tableById(table.id)) this.end(name);
  }

  /** Until `signal` aborts, asks each bucket now and then, since it may have moved to a node that it works on. */
  watch(signal: AbortSignal): void {
    const timer = setInterval(() => {
      for (const [name, [table, bucket]] of this.#buckets) {
        this.environment.caller.call(bucketAddress(table, bucket), 'stats', null, recheckMsMax).then(
          () => this.end(name),
          () => undefined,
        );
      }
    }, recheckEveryMs).unref();
    signal.addEventListener('abort', () => clearInterval(timer));
  }
}

import { MillraceError } from '@millrace/model';
import { Child, ProcessPool } from '@millrace/process';

const main = new URL('./shard-check-main.js', import.meta.url);

/** Reads shards from end to end, one at a time, in a process of its own: a damaged file can crash LMDB. */
export class ShardChecker {
  readonly #pool = new ProcessPool(() => new Child({ main }), { processesMax: 1, idleMs: 1000 });

  /** What is wrong with the file, or ''. */
  faultOf(path: string): Promise<string> {
    return this.#pool.use({}, async (child) => {
      const fault = await child.request<string>(path).catch((error: MillraceError) => error);
      // After a damaged file the memory of the process cannot be trusted.
      if (fault !== '') child.kill();
      if (typeof fault === 'string') return fault;
      if (child.crash) return `the shard is damaged: reading it ends in ${child.crash}`;
      throw new MillraceError('UNAVAILABLE', `a shard could not be checked (${fault.message})`);
    });
  }
}

import { Notifier, pause } from '@millrace/async';
import type { ClusterContext } from '@millrace/cluster';
import { type Job, latestOf } from '../jobs/record.js';
import { jobStatus } from '../jobs/status.js';
import { awaitMirrors, passJob } from '../jobs/sync.js';
import { pollMs } from '../run/protocol.js';

const pollers = new WeakMap<ClusterContext, Map<string, FillerPoller>>();

/**
 * Follows one job for all the lookups of a node that wait for it. A round ends once the job has delivered all that its
 * sources held when the round began, and serves everyone who had asked by then.
 */
export class FillerPoller {
  readonly changed = new Notifier();
  #begun = 0;
  #ended = 0;
  #wanted = 0;
  #isFailing = false;
  #stalledSince: number | undefined;

  /** Returns the job's poller, and the round to wait for. */
  static join(cluster: ClusterContext, job: Job): [FillerPoller, number] {
    const { id } = job.value.state;
    const all = pollers.get(cluster) ?? new Map<string, FillerPoller>();
    const known = all.get(id);
    const poller = known ?? new FillerPoller(cluster, job);
    const round = poller.#begun + 1;
    poller.#wanted = round;
    pollers.set(cluster, all.set(id, poller));
    if (!known) void poller.#run(() => all.delete(id));
    return [poller, round];
  }

  private constructor(
    private readonly cluster: ClusterContext,
    private readonly job: Job,
  ) {}

  hasEnded(round: number): boolean {
    return this.#ended >= round;
  }

  /** Why the job is getting nowhere, and since when it has kept a lookup waiting in that way. */
  get stall(): { readonly cause: 'paused' | 'failing'; readonly since: number } | undefined {
    const cause = this.#isPaused() ? 'paused' : this.#isFailing ? 'failing' : undefined;
    return cause && this.#stalledSince !== undefined ? { cause, since: this.#stalledSince } : undefined;
  }

  async #run(forget: () => void): Promise<void> {
    const { cluster, job } = this;
    const { signal } = cluster.link;
    while (this.#ended < this.#wanted && !signal.aborted) {
      const round = ++this.#begun;
      try {
        if (latestOf(cluster.catalog, job)) await awaitMirrors(cluster, job, signal);
        await passJob(cluster, job, signal, { waivesPause: false, whileWaiting: () => this.#examine() });
        this.#ended = round;
        this.#note(false, false);
      } catch {
        this.#note(true, true);
        await pause(pollMs, signal);
      }
    }
    forget();
  }

  async #examine(): Promise<void> {
    if (this.#isPaused()) return this.#note(true, false);
    const isFailing = (await jobStatus(this.cluster, this.job, this.cluster.link.signal)).state === 'FAILING';
    this.#note(isFailing, isFailing);
  }

  #note(isStalled: boolean, isFailing: boolean): void {
    this.#isFailing = isFailing;
    this.#stalledSince = isStalled ? (this.#stalledSince ?? this.cluster.clock.now()) : undefined;
    this.changed.notify();
  }

  /** A job that is being stopped is paused too, but only for a moment. */
  #isPaused(): boolean {
    const record = latestOf(this.cluster.catalog, this.job)?.value;
    return record?.isPaused === true && !record.isStopping;
  }
}

// A job's event time as a whole. Only the actors that read tables make watermarks, so an idle one is given its peers'.
import { ask, type Link } from '@millrace/access';
import { pause } from '@millrace/async';
import type { Address } from '@millrace/bus';
import type { ClusterContext } from '@millrace/cluster';
import { metrics } from '@millrace/telemetry';
import { pollMs, type StageProtocol, stageAddresses } from '../run/protocol.js';
import type { StageContext } from '../run/stage-context.js';
import { beforeAll, never } from '../time/due.js';
import { defaultPatience, type FeedReport, levelled, type Patience } from '../time/idleness.js';
import { readsWatermark } from '../time/watermarks.js';
import type { Job } from './record.js';
import { jobStatus } from './status.js';

const levelEveryMs = 1000;
/** A sync levels the buckets of a table that nobody has written to for this long. */
const settledMs = 200;

/** The actors of one job that read tables with watermarks. */
class Readers {
  readonly #addresses: readonly Address<StageProtocol>[];

  constructor(
    { catalog }: ClusterContext,
    job: Job,
    private readonly link: Link,
  ) {
    const { stages } = job.value.plan;
    this.#addresses = stageAddresses(catalog, job).flatMap((some, index) =>
      stages[index] && readsWatermark(stages[index]) ? some : [],
    );
  }

  /** By actor. */
  reports(): Promise<(readonly FeedReport[])[]> {
    return Promise.all(this.#addresses.map((address) => ask(this.link, address, 'feeds', null)));
  }

  /** `watermarks` has one for each feed of the reports. */
  async raise(
    reports: readonly (readonly FeedReport[])[],
    watermarks: readonly number[],
    quietMs: number,
  ): Promise<void> {
    const left = [...watermarks];
    const raise = async (address: Address<StageProtocol>, actor: number): Promise<void> => {
      const feeds = reports[actor] ?? [];
      const own = left.splice(0, feeds.length);
      if (isBehind(feeds, own)) await ask(this.link, address, 'raise', { watermarks: own, quietMs }, pollMs);
    };
    await Promise.all(this.#addresses.map(raise));
  }
}

function isBehind(feeds: readonly FeedReport[], watermarks: readonly number[]): boolean {
  return feeds.some(({ watermark }, feed) => watermark < (watermarks[feed] ?? beforeAll));
}

/** Undefined if nothing of the job is ever idle. */
function patienceOf({ value }: Job): Patience | undefined {
  const first = value.plan.stages.find(readsWatermark);
  const idleMs = first?.time?.idleMs;
  if (!first || idleMs === 0) return undefined;
  return idleMs === undefined ? defaultPatience : { bucketMs: idleMs, tableMs: idleMs };
}

/** Every actor calls it. The job's first reader reports the watermark and looks for idle feeds, until its signal aborts. */
export function watchEventTime({ cluster, job, stageIndex, index, link, feeds, stage }: StageContext): void {
  const timed = job.value.plan.stages.filter(readsWatermark);
  if (index > 0 || job.value.plan.stages.findIndex(readsWatermark) !== stageIndex) return;
  const seconds = async (): Promise<number | undefined> => {
    const { watermark } = await jobStatus(cluster, job, link.signal);
    return watermark === undefined ? undefined : watermark / 1000;
  };
  metrics.jobWatermark.observe(seconds, link.signal, job.name);
  const patience = patienceOf(job);
  if (patience && timed.length * stage.actors * feeds.length > 1) void keepLevel(cluster, job, link, patience);
}

/** A feed gets the level of the round before, so that the rest of a write which others have shown has time to reach it. */
async function keepLevel(cluster: ClusterContext, job: Job, link: Link, patience: Patience): Promise<void> {
  let earlier: number[] = [];
  for (await pause(levelEveryMs, link.signal); !link.signal.aborted; await pause(levelEveryMs, link.signal)) {
    try {
      const readers = new Readers(cluster, job, link);
      const reports = await readers.reports();
      const levels = levelled(reports.flat(), patience);
      const safe = levels.map((level, feed) => Math.min(level, earlier[feed] ?? beforeAll));
      earlier = levels;
      await readers.raise(reports, safe, patience.bucketMs);
    } catch {
      // A reader that does not answer holds the watermark back, and its own failure shows in the job's status.
      earlier = [];
    }
  }
}

/** For a sync, once the job has read its tables: the buckets of a table that is at rest all get its greatest watermark. */
export async function levelBuckets(cluster: ClusterContext, job: Job, signal: AbortSignal): Promise<boolean> {
  if (!patienceOf(job)) return false;
  const readers = new Readers(cluster, job, { ...cluster.link, signal });
  const patience = { bucketMs: 0, tableMs: never };
  const first = (await readers.reports()).flat();
  if (!isBehind(first, levelled(first, patience))) return false;
  await pause(settledMs + 10 - Math.min(settledMs, ...first.map(({ quietMs }) => quietMs)), signal);
  const reports = await readers.reports();
  const feeds = reports.flat();
  const busy = new Set(feeds.flatMap(({ table, quietMs }) => (quietMs < settledMs ? table : [])));
  const levels = levelled(feeds, patience).map((level, feed) =>
    busy.has(feeds[feed]?.table ?? '') ? beforeAll : level,
  );
  await readers.raise(reports, levels, settledMs);
  return true;
}

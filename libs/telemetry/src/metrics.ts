import { errorCodes } from '@millrace/model';
import { Counter, Gauge, LabelValues, Latency } from './instruments.js';
import type { MetricSnapshot } from './snapshot.js';

/** What each label may be. A node declares the tables and jobs of its catalog, tables as `database.name`. */
export const labelValues = { table: new LabelValues(), job: new LabelValues(), code: new LabelValues() };
labelValues.code.declare(() => Object.keys(errorCodes));

type Label = keyof typeof labelValues;

function counter(name: string, help: string, label?: Label): Counter {
  return new Counter({ name, help, label }, label && labelValues[label]);
}

function gauge(name: string, help: string, label?: Label): Gauge {
  return new Gauge({ name, help, label }, label && labelValues[label]);
}

function latency(name: string, help: string): Latency {
  return new Latency({ name, help });
}

/** Every metric of this process. docs/observability.md is checked against this. */
export const metrics = {
  rowsWritten: counter(
    'millrace_rows_written_total',
    'Rows that buckets took in writes, deletes included. A repeat counts once.',
    'table',
  ),
  rowsChanged: counter('millrace_rows_changed_total', 'Changelog rows committed. An update is usually two.', 'table'),
  rowsRead: counter(
    'millrace_rows_read_total',
    'Keys looked up, and rows served by prefix lookups, scans and changelog reads.',
    'table',
  ),
  rowsRejected: counter(
    'millrace_rows_rejected_total',
    'Rows of events and jobs that went to the rejected rows.',
    'table',
  ),
  requests: counter('millrace_requests_total', 'Requests on the public subjects.'),
  requestErrors: counter(
    'millrace_request_errors_total',
    'Requests on the public subjects that were answered with an error.',
    'code',
  ),
  writeLatency: latency(
    'millrace_write_duration_seconds',
    'From when a bucket starts on a write request until it is durable.',
  ),
  commitLatency: latency('millrace_commit_duration_seconds', 'Encoding one commit and appending it to JetStream.'),
  lookupLatency: latency(
    'millrace_lookup_duration_seconds',
    'The time that a bucket takes over one lookup or prefix request.',
  ),
  mailboxMessages: gauge('millrace_mailbox_messages', 'Messages that actors have accepted and not yet answered.'),
  mailboxBytes: gauge('millrace_mailbox_bytes', 'The size of those messages.'),
  actors: gauge('millrace_actors', 'Active actors.'),
  actorFailures: counter('millrace_actor_failures_total', 'Actors that failed and had to start again.'),
  slots: gauge('millrace_slots', 'Slots that this node owns. A whole cluster has 1024.'),
  ready: gauge('millrace_ready', '1 while this node serves its share, as /readyz says.'),
  jobLag: gauge('millrace_job_lag_rows', 'Changes that the stages of a job on this node have yet to read.', 'job'),
  jobWatermark: gauge(
    'millrace_job_watermark_seconds',
    "A job's watermark, in seconds since 1970. One node reports it, once the job has one.",
    'job',
  ),
  jobStateBytes: gauge(
    'millrace_job_state_bytes',
    'What the state of a job takes in the shards and write-back caches of this node.',
    'job',
  ),
  jobRowsIn: counter('millrace_job_rows_read_total', 'Changes that a job has read from its source tables.', 'job'),
  jobRowsOut: counter('millrace_job_rows_written_total', 'Changes that a job has made for its sink.', 'job'),
  jobErrors: counter(
    'millrace_job_errors_total',
    'Failures of the stages of a job. Rejected rows are not among them.',
    'job',
  ),
  pendingEvents: gauge(
    'millrace_pending_events',
    'Events that wait in the events stream. One node reports for the cluster.',
    'table',
  ),
  logBytes: gauge(
    'millrace_log_bytes',
    'The size of one replica of the log. One node reports for the cluster.',
    'table',
  ),
  shardBytes: gauge('millrace_shard_bytes', 'Disk that shards take on this node.', 'table'),
  cacheBytes: gauge('millrace_cache_bytes', 'The estimated memory that write-back caches take.'),
  cacheLimitBytes: gauge('millrace_cache_limit_bytes', 'The most that the caches may take.'),
  eventLoopDelay: gauge(
    'millrace_event_loop_delay_seconds',
    'The longest stall of the event loop in the last 15 to 30 seconds.',
  ),
  heapBytes: gauge('millrace_heap_bytes', 'JavaScript heap in use.'),
  residentBytes: gauge('millrace_resident_bytes', 'Resident memory of the process, mapped shard pages included.'),
};

const unreadInfo = {
  name: 'millrace_unread_series',
  help: 'Series of a gauge that are left out because their reading failed or was slow.',
  label: 'metric',
};

async function collect(): Promise<MetricSnapshot[]> {
  const all = await Promise.all(Object.values(metrics).map(async (metric) => metric.snapshot()));
  const series = new Map(
    all.flatMap((each) => ('unread' in each ? [[each.name, [Number(each.unread)]] as const] : [])),
  );
  return [...all, { ...unreadInfo, type: 'gauge', series }];
}

let collecting: Promise<MetricSnapshot[]> | undefined;

/** Anyone may scrape, and some readings ask JetStream or the disk, so scrapes that overlap share their result. */
export function collectMetrics(): Promise<MetricSnapshot[]> {
  collecting ??= collect().finally(() => {
    collecting = undefined;
  });
  return collecting;
}

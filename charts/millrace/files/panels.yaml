# The dashboard's panels, three to a row. SERIES stands for the labels of the release, and `queries` are by legend.
- title: Slots owned, of 1024
  unit: none
  queries: { '{{pod}}': 'sum by (pod) (millrace_slots{SERIES})' }
- title: Requests
  unit: reqps
  queries:
    all: sum(rate(millrace_requests_total{SERIES}[$__rate_interval]))
    '{{code}}': sum by (code) (rate(millrace_request_errors_total{SERIES}[$__rate_interval])) > 0
- title: Latency, 99th percentile
  unit: s
  queries:
    write: histogram_quantile(0.99, sum by (le) (rate(millrace_write_duration_seconds_bucket{SERIES}[$__rate_interval])))
    commit: histogram_quantile(0.99, sum by (le) (rate(millrace_commit_duration_seconds_bucket{SERIES}[$__rate_interval])))
    lookup: histogram_quantile(0.99, sum by (le) (rate(millrace_lookup_duration_seconds_bucket{SERIES}[$__rate_interval])))
- title: Rows written
  unit: rowsps
  queries: { '{{table}}': 'sum by (table) (rate(millrace_rows_written_total{SERIES}[$__rate_interval]))' }
- title: Rows read
  unit: rowsps
  queries: { '{{table}}': 'sum by (table) (rate(millrace_rows_read_total{SERIES}[$__rate_interval]))' }
- title: Rows rejected
  unit: rowsps
  queries: { '{{table}}': 'sum by (table) (rate(millrace_rows_rejected_total{SERIES}[$__rate_interval]))' }
- title: Events waiting
  unit: short
  queries: { '{{table}}': 'max by (table) (millrace_pending_events{SERIES})' }
- title: Job lag, in changes
  unit: short
  queries: { '{{exported_job}}': 'sum by (exported_job) (millrace_job_lag_rows{SERIES})' }
- title: Job state
  unit: bytes
  queries: { '{{exported_job}}': 'sum by (exported_job) (millrace_job_state_bytes{SERIES})' }
- title: Failures
  unit: ops
  queries:
    actors: sum(rate(millrace_actor_failures_total{SERIES}[$__rate_interval]))
    '{{exported_job}}': sum by (exported_job) (rate(millrace_job_errors_total{SERIES}[$__rate_interval]))
- title: Logs, one replica
  unit: bytes
  queries: { '{{table}}': 'max by (table) (millrace_log_bytes{SERIES})' }
- title: Shards
  unit: bytes
  queries: { '{{pod}}': 'sum by (pod) (millrace_shard_bytes{SERIES})' }
- title: Caches and mailboxes
  unit: bytes
  queries:
    cached: sum(millrace_cache_bytes{SERIES})
    cache limit: sum(millrace_cache_limit_bytes{SERIES})
    mailboxes: sum(millrace_mailbox_bytes{SERIES})
- title: Active actors
  unit: short
  queries: { '{{pod}}': 'sum by (pod) (millrace_actors{SERIES})' }
- title: Memory
  unit: bytes
  queries:
    '{{pod}} heap': sum by (pod) (millrace_heap_bytes{SERIES})
    '{{pod}} resident': sum by (pod) (millrace_resident_bytes{SERIES})
- title: Longest stall of the event loop
  unit: s
  queries: { '{{pod}}': 'max by (pod) (millrace_event_loop_delay_seconds{SERIES})' }

{{- with .Values.monitoring.alerts }}
{{- if .enabled }}
{{- $metadata := include "millrace.metadata" (list $ "alerts") | fromYaml }}
{{- $ours := include "millrace.series" $ }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{ merge $metadata (pick . "labels") | toJson }}
spec:
  groups:
    - name: {{ $metadata.name }}
      rules:
        - alert: MillraceDown
          expr: absent(millrace_ready{ {{- $ours -}} } == 1)
          for: 2m
          labels: { severity: critical, namespace: {{ quote $metadata.namespace }} }
          annotations: { summary: No node is ready. Requests fail and events wait in NATS. }
        - alert: MillraceSlotsUnowned
          expr: sum by (namespace, service) (millrace_slots{ {{- $ours -}} }) < 1024
          for: 3m
          labels: { severity: critical }
          annotations: { summary: Some buckets have no node. }
        - alert: MillraceNodeMissing
          expr: count by (namespace, service) (min by (namespace, service, pod) (millrace_ready{ {{- $ours -}} }) == 1) < {{ $.Values.node.replicas }}
          for: 10m
          labels: { severity: warning }
          annotations: { summary: Fewer nodes are ready than the release asks for. }
        - alert: MillraceActorsFailing
          expr: rate(millrace_actor_failures_total{ {{- $ours -}} }[5m]) > 0
          for: 10m
          labels: { severity: warning }
          annotations: { summary: {{ quote "Actors keep failing on {{ $labels.pod }}. Its log says why." }} }
        - alert: MillraceRequestsFailing
          expr: sum by (namespace, service, code) (rate(millrace_request_errors_total{ {{- $ours }},code=~"INTERNAL|UNAVAILABLE|TIMEOUT|OVERLOADED"}[5m])) > 0.1
          for: 10m
          labels: { severity: warning }
          annotations: { summary: {{ quote "Requests fail with {{ $labels.code }}." }} }
        - alert: MillraceCommitsSlow
          expr: histogram_quantile(0.99, sum by (namespace, service, le) (rate(millrace_commit_duration_seconds_bucket{ {{- $ours -}} }[5m]))) > {{ toJson .commitSeconds }}
          for: 10m
          labels: { severity: warning }
          annotations: { summary: Appends to JetStream are slow. Look at the disks of NATS. }
        - alert: MillraceEventsWaiting
          expr: max by (namespace, service, table) ({{ include "millrace.held" (list $ "millrace_pending_events") }}) > {{ toJson .pendingEvents }}
          for: 10m
          labels: { severity: warning }
          annotations: { summary: {{ quote "{{ $value }} events wait for {{ $labels.table }}." }} }
        - alert: MillraceRowsRejected
          expr: sum by (namespace, service, table) (rate(millrace_rows_rejected_total{ {{- $ours -}} }[5m])) > 0
          for: 15m
          labels: { severity: warning }
          annotations: { summary: {{ quote "{{ $labels.table }} rejects rows. Its $rejected table says why." }} }
        - alert: MillraceJobLagging
          expr: sum by (namespace, service, exported_job) ({{ include "millrace.held" (list $ "millrace_job_lag_rows") }}) > {{ toJson .jobLagRows }}
          for: 15m
          labels: { severity: warning }
          annotations: { summary: {{ quote "The job {{ $labels.exported_job }} is {{ $value }} changes behind." }} }
        - alert: MillraceJobFailing
          expr: sum by (namespace, service, exported_job) (rate(millrace_job_errors_total{ {{- $ours -}} }[5m])) > 0
          for: 10m
          labels: { severity: warning }
          annotations: { summary: {{ quote "The job {{ $labels.exported_job }} keeps failing." }} }
        - alert: MillraceReadingsFailing
          expr: max by (namespace, service, pod, metric) (millrace_unread_series{ {{- $ours -}} }) > 0
          for: 15m
          labels: { severity: warning }
          annotations: { summary: {{ quote "{{ $labels.pod }} cannot read {{ $labels.metric }}, so alerts on it go by its last value." }} }
        - alert: MillraceEventLoopStalls
          expr: ({{ include "millrace.held" (list $ "millrace_event_loop_delay_seconds") }}) > 1
          for: 5m
          labels: { severity: warning }
          annotations: { summary: {{ quote "{{ $labels.pod }} stalls for long enough to risk its lease." }} }
{{- end }}
{{- end }}

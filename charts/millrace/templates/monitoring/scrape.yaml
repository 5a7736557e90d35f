{{- with .Values.monitoring.serviceMonitor }}
{{- if .enabled }}
{{- $metadata := include "millrace.metadata" (list $ "node") | fromYaml }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{ merge $metadata (pick . "labels") | toJson }}
spec:
  selector:
    matchLabels:
      {{- include "millrace.selector" (list $ "node") | nindent 6 }}
  endpoints:
    # Prometheus has a `job` label of its own, so it stores Millrace's as `exported_job`.
    - { port: http, path: /metrics, interval: {{ .interval }} }
{{- end }}
{{- end }}

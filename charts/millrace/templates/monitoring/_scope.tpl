{{/* The labels that Prometheus gives this release's series. */}}
{{- define "millrace.series" -}}
namespace="{{ .Release.Namespace }}",service="{{ include "millrace.name" . }}-node"
{{- end -}}

{{/*
A gauge that keeps its last value, for up to an hour, while its pod cannot read it or be scraped. A series ends at once
with its table, job or pod. Takes (list $ name).
*/}}
{{- define "millrace.held" -}}
{{- $ours := include "millrace.series" (first .) -}}
{{- $gauge := printf "%s{%s}" (last .) $ours -}}
{{ $gauge }} or (last_over_time({{ $gauge }}[1h]) and on (pod) up{ {{- $ours -}} } unless on (pod, worker) millrace_unread_series{ {{- $ours }},metric="{{ last . }}"} == 0)
{{- end -}}

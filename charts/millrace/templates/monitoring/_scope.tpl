{{/* The labels that Prometheus gives this release's series. */}}
{{- define "millrace.series" -}}
namespace="{{ .Release.Namespace }}",service="{{ include "millrace.name" . }}-node"
{{- end -}}

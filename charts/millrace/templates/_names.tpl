{{/* Short enough for the longest suffix, and for the revision label that a StatefulSet puts on its pods. */}}
{{- define "millrace.name" -}}
{{- $name := contains "millrace" .Release.Name | ternary .Release.Name (printf "%s-millrace" .Release.Name) -}}
{{- $name = .Values.fullnameOverride | default $name -}}
{{- if gt (len $name) 46 -}}
{{- printf "%s-%s" (trunc 39 $name | trimSuffix "-") (sha256sum $name | trunc 6) -}}
{{- else -}}
{{- $name -}}
{{- end -}}
{{- end -}}

{{/* These three take (list $ component). */}}
{{- define "millrace.selector" -}}
app.kubernetes.io/name: millrace
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end -}}

{{- define "millrace.labels" -}}
{{- $root := first . -}}
{{ include "millrace.selector" . }}
app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $root.Release.Service }}
{{- end -}}

{{- define "millrace.metadata" -}}
name: {{ include "millrace.name" (first .) }}-{{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "millrace.labels" . | nindent 2 }}
{{- end -}}

{{- define "millrace.domain" -}}
{{ .Release.Namespace }}.svc.{{ .Values.clusterDomain }}
{{- end -}}

{{- define "millrace.natsHost" -}}
{{ include "millrace.name" . }}-nats.{{ include "millrace.domain" . }}
{{- end -}}

{{- define "millrace.natsPeersDomain" -}}
{{ include "millrace.name" . }}-nats-peers.{{ include "millrace.domain" . }}
{{- end -}}

{{- define "millrace.servers" -}}
{{- if .Values.nats.enabled -}}
{{ .Values.tls.enabled | ternary "tls" "nats" }}://{{ include "millrace.natsHost" . }}:4222
{{- else -}}
{{ join "," .Values.externalNats.servers }}
{{- end -}}
{{- end -}}

{{- define "millrace.authSecret" -}}
{{ .Values.auth.existingSecret | default (printf "%s-auth" (include "millrace.name" .)) }}
{{- end -}}

{{/* Empty without TLS, and when the system's authorities vouch for an external NATS. */}}
{{- define "millrace.tlsSecret" -}}
{{- if .Values.tls.enabled -}}
{{ .Values.tls.existingSecret | default (.Values.nats.enabled | ternary (printf "%s-tls" (include "millrace.name" .)) "") }}
{{- end -}}
{{- end -}}

{{/* The nodes' service account. Empty for the namespace's default. */}}
{{- define "millrace.serviceAccount" -}}
{{- with .Values.serviceAccount -}}
{{ .name | default (.create | ternary (printf "%s-node" (include "millrace.name" $)) "") }}
{{- end -}}
{{- end -}}

{{- define "millrace.functionsConfigMap" -}}
{{ .Values.functions.existingConfigMap | default (empty .Values.functions.modules | ternary "" (printf "%s-functions" (include "millrace.name" .))) }}
{{- end -}}

{{/* Everyone who has a password on the chart's own NATS, with spaces between. */}}
{{- define "millrace.natsUsers" -}}
{{ concat (list "node" "admin" "system" "route") (keys .Values.auth.users | sortAlpha) | join " " }}
{{- end -}}

{{- /* Each value is made once. An upgrade, or an install over the volumes of an earlier one, reads it back. */ -}}
{{- $name := include "millrace.name" . -}}
{{- if not .Values.auth.existingSecret }}
{{- $kept := (lookup "v1" "Secret" .Release.Namespace (printf "%s-auth" $name)).data | default dict }}
{{- $keys := list "http-token" }}
{{- if .Values.nats.enabled }}
{{- range include "millrace.natsUsers" . | splitList " " }}{{ $keys = append $keys (printf "%s-password" .) }}{{ end }}
{{- end }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "millrace.metadata" (list . "auth") | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep
data:
  {{- range $keys }}
  {{ . }}: {{ get $kept . | default (randAlphaNum 32 | b64enc) | quote }}
  {{- end }}
{{- end }}

{{- if and .Values.tls.enabled .Values.nats.enabled (not .Values.tls.existingSecret) }}
{{- $old := lookup "v1" "Secret" .Release.Namespace (printf "%s-tls" $name) }}
{{- $data := $old.data | default dict }}
{{- $service := printf "%s-nats" $name }}
{{- $inNamespace := printf "%s.%s" $service .Release.Namespace }}
{{- $hosts := list (include "millrace.natsHost" .) (printf "*.%s" (include "millrace.natsPeersDomain" .)) }}
{{- $hosts = concat $hosts (list $service $inNamespace (printf "%s.svc" $inNamespace) "localhost" "127.0.0.1") .Values.tls.extraHosts }}
{{- /* Other hosts need a new certificate. The authority stays, so that servers trust each other while they restart. */}}
{{- if ne (dig "metadata" "annotations" "millrace/hosts" "" $old) (join "," $hosts) }}
{{- $authority := "" }}
{{- if hasKey $data "ca.key" }}
{{- $authority = buildCustomCert (get $data "ca.crt") (get $data "ca.key") }}
{{- else }}
{{- $authority = genCA (printf "%s-ca" $name) 3650 }}
{{- end }}
{{- $addresses := list }}
{{- $names := list }}
{{- range $hosts }}
{{- if regexMatch "^[0-9.]+$|:" . }}{{ $addresses = append $addresses . }}{{ else }}{{ $names = append $names . }}{{ end }}
{{- end }}
{{- $signed := genSignedCert $service $addresses $names 3650 $authority }}
{{- $data = dict "ca.crt" (b64enc $authority.Cert) "ca.key" (b64enc $authority.Key) "tls.crt" (b64enc $signed.Cert) "tls.key" (b64enc $signed.Key) }}
{{- end }}
---
apiVersion: v1
kind: Secret
type: kubernetes.io/tls
metadata:
  {{- include "millrace.metadata" (list . "tls") | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep
    millrace/hosts: {{ join "," $hosts | quote }}
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}

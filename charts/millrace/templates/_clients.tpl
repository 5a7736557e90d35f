{{/* How a pod of Millrace's image reaches NATS. These take (list $ role), where the role is `node` or `admin`. */}}
{{- define "millrace.connectionEnv" -}}
{{- $root := first . -}}
{{- $values := $root.Values -}}
{{- $kind := include "millrace.credentialsKind" $root -}}
{{- $user := $values.nats.enabled | ternary (last .) (get $values.externalNats (printf "%sUser" (last .))) -}}
- { name: MILLRACE_SERVERS, value: {{ include "millrace.servers" $root | quote }} }
- { name: MILLRACE_PREFIX, value: {{ quote $values.prefix }} }
{{- if eq $kind "password" }}
- { name: MILLRACE_USER, value: {{ quote $user }} }
{{- else }}
- { name: MILLRACE_INBOX_PREFIX, value: {{ printf "_INBOX.%s" $user | quote }} }
{{- end }}
{{- if ne $kind "none" }}
- { name: MILLRACE_{{ upper $kind }}_FILE, value: /etc/millrace/auth/{{ last . }}-{{ $kind }} }
{{- end }}
{{- if $values.tls.enabled }}
- { name: MILLRACE_TLS, value: 'true' }
{{- end }}
{{- if include "millrace.tlsSecret" $root }}
- { name: MILLRACE_TLS_CA, value: /etc/millrace/tls/ca.crt }
{{- if $values.tls.clientCertificate }}
- { name: MILLRACE_TLS_CERT, value: /etc/millrace/tls/tls.crt }
- { name: MILLRACE_TLS_KEY, value: /etc/millrace/tls/tls.key }
{{- end }}
{{- end }}
{{- end -}}

{{/* The keys of the auth secret that the role may see, with spaces between. */}}
{{- define "millrace.authKeys" -}}
{{- $kind := include "millrace.credentialsKind" (first .) -}}
{{- if ne $kind "none" }}{{ last . }}-{{ $kind }}{{ end }}{{ if eq (last .) "node" }} http-token{{ end -}}
{{- end -}}

{{- define "millrace.connectionMounts" -}}
- { name: tmp, mountPath: /tmp }
{{- if include "millrace.authKeys" . }}
- { name: auth, mountPath: /etc/millrace/auth, readOnly: true }
{{- end }}
{{- if include "millrace.tlsSecret" (first .) }}
- { name: tls, mountPath: /etc/millrace/tls, readOnly: true }
{{- end }}
{{- end -}}

{{- define "millrace.connectionVolumes" -}}
{{- $root := first . -}}
- { name: tmp, emptyDir: {} }
{{- with include "millrace.authKeys" . | splitList " " | compact }}
- name: auth
  secret:
    secretName: {{ include "millrace.authSecret" $root | quote }}
    items:
      {{- range . }}
      - { key: {{ . }}, path: {{ . }} }
      {{- end }}
{{- end }}
{{- with include "millrace.tlsSecret" $root }}
- name: tls
  secret:
    secretName: {{ quote . }}
    {{- if not $root.Values.tls.clientCertificate }}
    items: [{ key: ca.crt, path: ca.crt }]
    {{- end }}
{{- end }}
{{- end -}}

{{- define "millrace.credentialsKind" -}}
{{ .Values.nats.enabled | ternary "password" .Values.externalNats.credentials }}
{{- end -}}

{{/* The spec of a pod that runs a script as the admin. Takes (dict "root" $ "script" … "configMap" …). */}}
{{- define "millrace.taskPod" -}}
{{- $admin := list .root "admin" -}}
restartPolicy: Never
{{ include "millrace.podSettings" .root }}
{{- include "millrace.placement" .root.Values.node }}
containers:
  - name: millrace
    {{- include "millrace.container" .root | nindent 4 }}
    command: [sh, -ec, {{ toJson .script }}]
    env:
      {{- include "millrace.connectionEnv" $admin | nindent 6 }}
    resources: {{ toJson .root.Values.taskResources }}
    volumeMounts:
      {{- include "millrace.connectionMounts" $admin | nindent 6 }}
      {{- if .configMap }}
      - { name: task, mountPath: /etc/millrace/task, readOnly: true }
      {{- end }}
volumes:
  {{- include "millrace.connectionVolumes" $admin | nindent 2 }}
  {{- with .configMap }}
  - { name: task, configMap: { name: {{ . }} } }
  {{- end }}
{{- end -}}

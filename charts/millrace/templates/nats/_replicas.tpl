{{/*
A server that joins a cluster deletes the streams that it kept alone, as orphans, and servers that are added or taken
away in numbers can outvote those with the data. So `nats.replicas` is held to what the release already has.
*/}}
{{- define "millrace.natsMoveAdvice" -}}
Back up, install a new release on empty volumes, and restore into it: see docs/deploy.md, Changing the number of NATS servers.
{{- end -}}

{{- define "millrace.checkNatsReplicas" -}}
{{- $name := printf "%s-nats" (include "millrace.name" .) -}}
{{- $wanted := int .Values.nats.replicas -}}
{{- $advice := include "millrace.natsMoveAdvice" . -}}
{{- with lookup "apps/v1" "StatefulSet" .Release.Namespace $name -}}
  {{- /* The routes tell how many it was installed with, also while it is scaled by hand. */ -}}
  {{- $running := 0 -}}
  {{- range .spec.template.spec.containers }}{{ range .env -}}
    {{- if regexMatch "^ROUTE_[0-9]+$" .name }}{{ $running = add1 $running | int }}{{ end -}}
  {{- end }}{{ end -}}
  {{- $refusal := printf "nats.replicas cannot change from %d to %d" $running $wanted -}}
  {{- if eq $running $wanted -}}
  {{- else if or (eq (min $running $wanted) 1) (gt (sub (max $running $wanted) (min $running $wanted)) 2) -}}
    {{- fail (printf "%s: NATS would lose the tables. %s" $refusal $advice) -}}
  {{- else if ne (int $.Values.nats.resizeFrom) $running -}}
    {{- fail (printf "%s unless nats.resizeFrom is %d. First read docs/deploy.md, Changing the number of NATS servers." $refusal $running) -}}
  {{- end -}}
{{- else -}}
  {{- /* An uninstall leaves the volumes. */ -}}
  {{- if lookup "v1" "PersistentVolumeClaim" .Release.Namespace (printf "data-%s-0" $name) -}}
    {{- $wasAlone := not (lookup "v1" "PersistentVolumeClaim" .Release.Namespace (printf "data-%s-1" $name)) -}}
    {{- if ne $wasAlone (eq $wanted 1) -}}
      {{- fail (printf "nats.replicas cannot be %d on the volumes that %s left: NATS would lose the tables. %s" $wanted (ternary "one server" "a cluster" $wasAlone) $advice) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{/*
The same check as a script on the volume, for tools that only render the chart. Only a clustered server keeps a `_meta_`
group. Empty for an image that may have no shell, and for one server that `extraConfig` may join to others.
*/}}
{{- define "millrace.natsVolumeCheck" -}}
{{- $nats := .Values.nats -}}
{{- $isAlone := eq (int $nats.replicas) 1 -}}
{{- if and (contains "alpine" $nats.image.tag) (not (and $isAlone (regexMatch "(?i)cluster|leaf" $nats.extraConfig))) -}}
has() { [ -n "$(find /data -maxdepth 6 -type d -path "$1" 2>/dev/null)" ]; }
if {{ if not $isAlone }}has '*/jetstream/MILLRACE/streams/*' && ! {{ end }}has '*/jetstream/*/_js_/_meta_'; then
  echo 'This volume is that of {{ ternary "a cluster" "a single server" $isAlone }}, and NATS would lose its tables. Put nats.replicas back. {{ include "millrace.natsMoveAdvice" . }}' >&2
  exit 1
fi
{{- end -}}
{{- end -}}

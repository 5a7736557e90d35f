{{- /* Values that the schema allows one by one, and that cannot work together. */ -}}
{{- with .Values -}}
{{- if .nats.enabled -}}
  {{- if .externalNats.servers }}{{ fail "externalNats.servers needs nats.enabled=false" }}{{ end -}}
  {{- if gt (int .streamReplicas) (int .nats.replicas) }}{{ fail "streamReplicas cannot exceed nats.replicas" }}{{ end -}}
  {{- if .tls.clientCertificate }}{{ fail "tls.clientCertificate is for externalNats" }}{{ end -}}
{{- else -}}
  {{- if not .externalNats.servers }}{{ fail "nats.enabled=false needs externalNats.servers" }}{{ end -}}
  {{- if .auth.users }}{{ fail "auth.users needs nats.enabled; make the users on your own NATS" }}{{ end -}}
  {{- if and (ne .externalNats.credentials "none") (not .auth.existingSecret) -}}
    {{- fail "externalNats needs auth.existingSecret, or externalNats.credentials=none" -}}
  {{- end -}}
{{- end -}}
{{- range $name := list "node" "admin" "system" "route" -}}
  {{- if hasKey $.Values.auth.users $name }}{{ fail (printf "auth.users cannot have %s, which is the chart's own" $name) }}{{ end -}}
{{- end -}}
{{- if and .tls.existingSecret (not .tls.enabled) }}{{ fail "tls.existingSecret needs tls.enabled" }}{{ end -}}
{{- if and .tls.clientCertificate (not .tls.existingSecret) }}{{ fail "tls.clientCertificate needs tls.existingSecret" }}{{ end -}}
{{- if and .lake.url .lake.volume.enabled }}{{ fail "choose lake.url or lake.volume, not both" }}{{ end -}}
{{- if and (.serviceAccount).annotations (not (.serviceAccount).create) }}{{ fail "serviceAccount.annotations needs serviceAccount.create" }}{{ end -}}
{{- if and .lake.volume.existingClaim (not .lake.volume.enabled) }}{{ fail "lake.volume.existingClaim needs lake.volume.enabled" }}{{ end -}}
{{- if and .lake.volume.enabled (ne .lake.volume.accessMode "ReadWriteMany") (gt (int .node.replicas) 1) -}}
  {{- fail "several nodes need lake.volume.accessMode=ReadWriteMany" -}}
{{- end -}}
{{- if and .functions.modules .functions.existingConfigMap }}{{ fail "choose functions.modules or functions.existingConfigMap, not both" }}{{ end -}}
{{- if and .ingress.enabled (not .ingress.host) }}{{ fail "ingress.enabled needs ingress.host" }}{{ end -}}
{{- end -}}

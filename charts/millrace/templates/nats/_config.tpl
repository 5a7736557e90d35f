{{/* The variable that holds a user's password. */}}
{{- define "millrace.passwordVariable" -}}
PASSWORD_{{ replace "_" "_u" . | replace "-" "_d" }}
{{- end -}}

{{/* What `millrace permissions` prints, as JSON. Takes (dict "root" $ "user" … "roles" …). */}}
{{- define "millrace.permissions" -}}
{{- $held := list -}}
{{- $roles := has "admin" .roles | ternary (list "writer:*.*" "reader:*.*") list | concat .roles -}}
{{- range $role := $roles -}}
  {{- $held = append $held (splitList ":" $role) -}}
  {{- /* A table that one role writes and another reads can also be resolved. */ -}}
  {{- range $other := $roles -}}
    {{- if and (hasPrefix "writer:" $role) (hasPrefix "reader:" $other) -}}
      {{- $met := list -}}
      {{- range $index, $written := trimPrefix "writer:" $role | splitList "." -}}
        {{- $read := index (trimPrefix "reader:" $other | splitList ".") $index -}}
        {{- if eq $written "*" }}{{ $met = append $met $read }}{{ else if has $read (list "*" $written) }}{{ $met = append $met $written }}{{ end -}}
      {{- end -}}
      {{- if eq (len $met) 2 }}{{ $held = append $held (list "both" (join "." $met)) }}{{ end -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- $rights := .root.Files.Get "files/permissions.json" | fromJson -}}
{{- $permissions := dict -}}
{{- range $action := list "publish" "subscribe" -}}
  {{- $allow := list -}}
  {{- range $grant := $held -}}
    {{- range index $rights (first $grant) $action -}}
      {{- $allow = replace "{prefix}" $.root.Values.prefix . | replace "{user}" $.user | replace "{table}" (last $grant) | append $allow -}}
    {{- end -}}
  {{- end -}}
  {{- $_ := set $permissions $action (dict "allow" (uniq $allow)) -}}
{{- end -}}
{{- toRawJson $permissions -}}
{{- end -}}

{{/* Takes more settings for the block. */}}
{{- define "millrace.natsTls" -}}
tls {
  cert_file: "/etc/nats/tls/tls.crt"
  key_file: "/etc/nats/tls/tls.key"
  ca_file: "/etc/nats/tls/ca.crt"{{ . }}
}
{{- end -}}

{{- define "millrace.natsConfig" -}}
{{- $nats := .Values.nats -}}
{{- $extra := include "millrace.natsExtra" . | fromJson -}}
{{- $mebibytes := div (include "millrace.bytes" $nats.persistence.size) 1048576 -}}
{{- /* A file is compacted only once half of it is dead, and Raft's logs are not counted. Nodes need some room to start. */ -}}
{{- $storeMebibytes := min 512 (div (mul $mebibytes 9) 10) | max (div (mul $mebibytes 45) 100) -}}
server_name: $SERVER_NAME
listen: "0.0.0.0:4222"
http: "0.0.0.0:8222"
pid_file: "/var/run/nats/pid"
max_payload: {{ $nats.maxPayload }}
lame_duck_grace_period: "1s"
lame_duck_duration: "30s"
{{- if .Values.tls.enabled }}
{{ include "millrace.natsTls" (get $extra "tls") }}
{{- end }}

jetstream {
  store_dir: "/data"
  max_file_store: {{ $storeMebibytes }}MB
  sync_interval: {{ quote $nats.syncInterval }}{{ get $extra "jetstream" }}
}
{{- if gt (int $nats.replicas) 1 }}

cluster {
  name: {{ include "millrace.name" . | quote }}
  listen: "0.0.0.0:6222"
  advertise: $ADVERTISE
  no_advertise: true
  authorization { user: route, password: $PASSWORD_route }
  routes: [{{ range until (int $nats.replicas) }} $ROUTE_{{ . }},{{ end }} ]
  {{- if .Values.tls.enabled }}
  {{- include "millrace.natsTls" "" | nindent 2 }}
  {{- end }}{{ get $extra "cluster" }}
}
{{- end }}

system_account: SYSTEM
accounts {
  SYSTEM { users: [{ user: system, password: $PASSWORD_system }] }
  MILLRACE {
    jetstream: enabled
    users: [
      {{- range $user, $roles := merge (dict "node" (list "node") "admin" (list "admin")) .Values.auth.users }}
      {
        user: {{ quote $user }}
        password: ${{ include "millrace.passwordVariable" $user }}
        permissions: {{ include "millrace.permissions" (dict "root" $ "user" $user "roles" $roles) }}
      }
      {{- end }}
    ]
  }{{ get $extra "accounts" }}
}
{{ $extra.rest }}
{{- end -}}

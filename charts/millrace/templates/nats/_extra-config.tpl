{{/*
nats-server keeps only the last of two blocks with one name. So this takes `nats.extraConfig` apart, into JSON that has
the inside of each block that the chart writes too, and all else under `rest`. Within a block the last setting wins, and
those of `jetstream` that have several names are given the chart's.
*/}}
{{- define "millrace.natsExtra" -}}
{{- $shared := list "jetstream" "accounts" -}}
{{- if gt (int .Values.nats.replicas) 1 }}{{ $shared = append $shared "cluster" }}{{ end -}}
{{- if .Values.tls.enabled }}{{ $shared = append $shared "tls" }}{{ end -}}
{{- $aliases := dict "store" "store_dir" "storedir" "store_dir" "store_dir" "store_dir" "sync" "sync_interval" "sync_interval" "sync_interval" "max_file" "max_file_store" "max_file_store" "max_file_store" -}}
{{- /* A comment, a string, a bare word, which may be a URL, or any one character. */ -}}
{{- $pattern := `(?:#|//)[^\n]*|"(?:[^"\\]|\\.)*"|'[^']*'|(?:://|[^\s{}\[\],;:="'])+|[\s\S]` -}}
{{- $parts := dict "rest" "" -}}
{{- $part := "rest" -}}
{{- $depth := 0 -}}
{{- /* The key that waits for its value. */ -}}
{{- $key := "" -}}
{{- range $token := regexFindAll $pattern .Values.nats.extraConfig -1 -}}
  {{- $word := trimAll `"'` $token | lower -}}
  {{- $isShared := and (eq $depth 0) (has $key $shared) -}}
  {{- if regexMatch `^(#|//|[\s,;:=])` $token -}}
    {{- if $isShared }}{{ $token = "" }}{{ end -}}
  {{- else if has $token (list "{" "[") -}}
    {{- if $isShared -}}
      {{- if eq $token "[" }}{{ fail (printf "nats.extraConfig: write %s as a block, to add to the chart's" $key) }}{{ end -}}
      {{- $part = $key }}{{ $token = "\n" -}}
    {{- end -}}
    {{- $depth = add1 $depth | int }}{{ $key = "" -}}
  {{- else if has $token (list "}" "]") -}}
    {{- $depth = sub $depth 1 | int }}{{ $key = "" -}}
    {{- if and (eq $depth 0) (ne $part "rest") }}{{ $part = "rest" }}{{ $token = "" }}{{ end -}}
  {{- else if $isShared -}}
    {{- if not (and (eq $key "jetstream") (has $word (list "true" "on" "yes" "enable" "enabled"))) -}}
      {{- fail (printf "nats.extraConfig: write %s as a block, to add to the chart's" $key) -}}
    {{- end -}}
    {{- $key = "" }}{{ $token = "" -}}
  {{- else if $key -}}
    {{- if and (eq $part "jetstream") (eq $key "store_dir") (not (regexMatch `^/data(/|$)` (trimAll `"'` $token | clean))) -}}
      {{- fail "nats.extraConfig: store_dir must be in /data, which is the servers' volume" -}}
    {{- end -}}
    {{- $key = "" -}}
  {{- else -}}
    {{- $key = $word -}}
    {{- if and (eq $depth 0) (has $key $shared) }}{{ $token = "" }}{{ end -}}
    {{- if and (eq $depth 1) (eq $part "jetstream") (hasKey $aliases $key) }}{{ $key = get $aliases $key }}{{ $token = $key }}{{ end -}}
  {{- end -}}
  {{- $_ := set $parts $part (print (get $parts $part) $token) -}}
{{- end -}}
{{- if ne $depth 0 }}{{ fail "nats.extraConfig: its brackets do not match" }}{{ end -}}
{{- toJson $parts -}}
{{- end -}}

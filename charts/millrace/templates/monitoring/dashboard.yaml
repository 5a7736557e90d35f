{{- with .Values.monitoring.dashboard }}
{{- if .enabled }}
{{- $metadata := include "millrace.metadata" (list $ "dashboard") | fromYaml }}
{{- $title := printf "%s/%s" $.Release.Namespace $.Release.Name }}
{{- $source := dict "type" "prometheus" "uid" "${datasource}" }}
{{- $panels := list }}
{{- range $index, $panel := $.Files.Get "files/panels.yaml" | fromYamlArray }}
{{- $targets := list }}
{{- range $legend, $query := $panel.queries }}
{{- $expr := replace "SERIES" (include "millrace.series" $) $query }}
{{- $targets = dict "refId" (printf "Q%d" (len $targets)) "expr" $expr "legendFormat" $legend "datasource" $source | append $targets }}
{{- end }}
{{- $place := dict "x" (mul (mod $index 3) 8) "y" (mul (div $index 3) 8) "w" 8 "h" 8 }}
{{- $fields := dict "defaults" (dict "unit" $panel.unit "min" 0) "overrides" list }}
{{- $panels = dict "id" (add1 $index) "type" "timeseries" "title" $panel.title "gridPos" $place "datasource" $source "fieldConfig" $fields "targets" $targets | append $panels }}
{{- end }}
{{- $variables := dict "list" (list (dict "name" "datasource" "label" "Data source" "type" "datasource" "query" "prometheus")) }}
{{- $dashboard := dict "uid" (printf "millrace-%s" (sha256sum $title | trunc 12)) "title" (printf "Millrace %s" $title) "schemaVersion" 39 "refresh" "30s" "time" (dict "from" "now-1h" "to" "now") "templating" $variables "panels" $panels }}
apiVersion: v1
kind: ConfigMap
metadata: {{ merge $metadata (pick . "labels") | toJson }}
data:
  {{ $.Release.Namespace }}-{{ $metadata.name }}.json: |
    {{- toPrettyJson $dashboard | nindent 4 }}
{{- end }}
{{- end }}

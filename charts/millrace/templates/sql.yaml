{{- define "millrace.declaredSql" -}}
{{ .statements }}
{{- range $name, $insert := .jobs }}
;
SET 'pipeline.name' = '{{ replace "'" "''" $name }}';
{{ trim $insert }}
{{- end }}
{{- end -}}

{{- define "millrace.sqlScript" -}}
{{- /* 5 means that the cluster answers and has a problem, which the SQL may be there to mend. */ -}}
until millrace status --timeout-ms 5000 || [ $? -eq 5 ]; do sleep 1; done
exec millrace sql --idempotent --file /etc/millrace/task/declared.sql
{{- end -}}

{{- if or .Values.sql.statements .Values.sql.jobs }}
{{- $this := list . "sql" }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "millrace.metadata" $this | nindent 2 }}
data:
  {{- dict "declared.sql" (include "millrace.declaredSql" .Values.sql) | toYaml | nindent 2 }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "millrace.metadata" $this | nindent 2 }}
  annotations:
    helm.sh/hook: post-install,post-upgrade
    # The last run stays for its log.
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  # During an upgrade, a try can meet a node that lacks a new function.
  backoffLimit: 4
  activeDeadlineSeconds: {{ int64 .Values.sql.deadlineSeconds }}
  template:
    metadata:
      labels:
        {{- include "millrace.labels" $this | nindent 8 }}
    spec:
      {{- $task := dict "root" . "script" (include "millrace.sqlScript" .) "configMap" (printf "%s-sql" (include "millrace.name" .)) }}
      {{- include "millrace.taskPod" $task | nindent 6 }}
{{- end }}

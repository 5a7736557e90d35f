{{- define "millrace.testScript" -}}
table=helm_test_`date +%s%N`
millrace sql "CREATE TABLE $table (id INT PRIMARY KEY, word STRING) WITH ('bucket.num' = '1')"
trap 'millrace sql "DROP TABLE $table"' EXIT
millrace sql "INSERT INTO $table VALUES (1, 'written')"
millrace lookup $table id=1 | grep -Fx '{"id":1,"word":"written"}'
{{- end -}}

apiVersion: v1
kind: Pod
metadata:
  {{- include "millrace.metadata" (list . "test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "millrace.taskPod" (dict "root" . "script" (include "millrace.testScript" .)) | nindent 2 }}

{{- with .Values.lake.volume }}
{{- if and .enabled (not .existingClaim) }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "millrace.metadata" (list $ "lake") | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep
spec:
  accessModes: [{{ .accessMode }}]
  {{- with .storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests:
      storage: {{ .size }}
{{- end }}
{{- end }}
{{- with .Values.functions.modules }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "millrace.metadata" (list $ "functions") | nindent 2 }}
data:
  {{- /* It makes a .js file an ES module, as it is in a project that says so. */}}
  {{- merge (deepCopy .) (dict "package.json" `{"type": "module"}`) | toYaml | nindent 2 }}
{{- end }}

{{- if (.Values.serviceAccount).create }}
{{- $own := dict "name" (include "millrace.serviceAccount" .) "annotations" .Values.serviceAccount.annotations }}
apiVersion: v1
kind: ServiceAccount
metadata: {{ include "millrace.metadata" (list . "node") | fromYaml | merge $own | toJson }}
# Nodes never call Kubernetes. The webhooks for AWS's identities mount tokens of their own.
automountServiceAccountToken: false
{{- end }}

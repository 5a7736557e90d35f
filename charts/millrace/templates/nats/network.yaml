{{- if .Values.nats.enabled }}
{{- $this := list . "nats" }}
{{- $selector := include "millrace.selector" $this | fromYaml }}
apiVersion: v1
kind: Service
metadata:
  {{- include "millrace.metadata" $this | nindent 2 }}
  annotations: {{ toJson .Values.nats.service.annotations }}
spec:
  type: {{ .Values.nats.service.type }}
  selector: {{ toJson $selector }}
  ports:
    - { name: nats, port: 4222, targetPort: nats, appProtocol: tcp }
---
apiVersion: v1
kind: Service
metadata:
  {{- include "millrace.metadata" (list . "nats-peers") | nindent 2 }}
spec:
  clusterIP: None
  # Servers must find each other to become ready.
  publishNotReadyAddresses: true
  selector: {{ toJson $selector }}
  ports:
    - { name: cluster, port: 6222, targetPort: cluster, appProtocol: tcp }
{{- if .Values.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "millrace.metadata" $this | nindent 2 }}
spec:
  podSelector: { matchLabels: {{ toJson $selector }} }
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 6222 }]
      from:
        - podSelector: { matchLabels: {{ toJson $selector }} }
    - ports: [{ port: 4222 }]
      from:
        - podSelector: { matchLabels: {{ omit $selector "app.kubernetes.io/component" | toJson }} }
        {{- range .Values.networkPolicy.natsClients }}
        - {{ toJson . }}
        {{- end }}
{{- end }}
{{- end }}

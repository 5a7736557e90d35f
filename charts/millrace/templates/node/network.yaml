{{- $this := list . "node" }}
{{- $selector := include "millrace.selector" $this | fromYaml }}
apiVersion: v1
kind: Service
metadata:
  {{- include "millrace.metadata" $this | nindent 2 }}
spec:
  selector: {{ toJson $selector }}
  ports:
    - { name: http, port: 8420, targetPort: http }
---
apiVersion: v1
kind: Service
metadata:
  {{- include "millrace.metadata" (list . "node-peers") | nindent 2 }}
spec:
  clusterIP: None
  selector: {{ toJson $selector }}
  ports:
    - { name: http, port: 8420, targetPort: http }
{{- if .Values.networkPolicy.enabled }}
{{- $isReachedFromOutside := or .Values.ingress.enabled .Values.monitoring.serviceMonitor.enabled }}
{{- $anyone := dict ($isReachedFromOutside | ternary "namespaceSelector" "podSelector") dict }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "millrace.metadata" $this | nindent 2 }}
spec:
  podSelector: { matchLabels: {{ toJson $selector }} }
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 8420 }]
      from: {{ .Values.networkPolicy.httpClients | default (list $anyone) | toJson }}
{{- end }}
{{- with .Values.ingress }}
{{- if .enabled }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "millrace.metadata" $this | nindent 2 }}
  annotations: {{ toJson .annotations }}
spec:
  {{- with .className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- if .tlsSecret }}
  tls:
    - { hosts: [{{ quote .host }}], secretName: {{ quote .tlsSecret }} }
  {{- end }}
  rules:
    - host: {{ quote .host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: { name: {{ include "millrace.name" $ }}-node, port: { name: http } }
{{- end }}
{{- end }}

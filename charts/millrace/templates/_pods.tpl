{{- define "millrace.podSettings" -}}
automountServiceAccountToken: false
{{- /* A service named millrace-http would set MILLRACE_HTTP_PORT. */}}
enableServiceLinks: false
securityContext: {{ toJson .Values.podSecurityContext }}
{{- with .Values.imagePullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- end -}}

{{/* The start of a container of Millrace's image. */}}
{{- define "millrace.container" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext: {{ toJson .Values.securityContext }}
{{- end -}}

{{/* Takes the values of `node` or `nats`. */}}
{{- define "millrace.placement" -}}
{{- range $key, $value := pick . "nodeSelector" "tolerations" "priorityClassName" }}
{{- if $value }}
{{ $key }}: {{ toJson $value }}
{{- end }}
{{- end }}
{{- end -}}

{{/* The rest take (list $ component), where the component is `node` or `nats`. */}}
{{- define "millrace.spread" -}}
{{- $own := get (first .).Values (last .) -}}
{{- $selector := dict "matchLabels" (include "millrace.selector" . | fromYaml) -}}
{{- $term := dict "topologyKey" "kubernetes.io/hostname" "labelSelector" $selector -}}
{{- $rule := eq $own.spread "required" | ternary $term (dict "weight" 100 "podAffinityTerm" $term) -}}
{{- $apart := dict "podAntiAffinity" (dict (printf "%sDuringSchedulingIgnoredDuringExecution" $own.spread) (list $rule)) -}}
affinity: {{ merge (deepCopy $own.affinity) $apart | toJson }}
topologySpreadConstraints:
  - topologyKey: topology.kubernetes.io/zone
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector: {{ toJson $selector }}
{{- include "millrace.placement" $own }}
{{- end -}}

{{- define "millrace.claimTemplates" -}}
{{- $persistence := (get (first .).Values (last .)).persistence -}}
volumeClaimTemplates:
  - metadata:
      name: data
    spec:
      accessModes: [ReadWriteOnce]
      {{- with $persistence.storageClass }}
      storageClassName: {{ quote . }}
      {{- end }}
      resources:
        requests:
          storage: {{ $persistence.size }}
{{- end -}}

{{- define "millrace.disruptionBudget" -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "millrace.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "millrace.selector" . | nindent 6 }}
{{- end -}}

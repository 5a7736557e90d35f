{{- if .Values.nats.enabled }}
{{- $nats := .Values.nats }}
{{- $this := list . "nats" }}
{{- $name := printf "%s-nats" (include "millrace.name" .) }}
{{- include "millrace.checkNatsReplicas" . }}
{{- $image := printf "%s:%s" $nats.image.repository $nats.image.tag }}
{{- $config := include "millrace.natsConfig" . }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "millrace.metadata" $this | nindent 2 }}
data:
  nats.conf: |
    {{- $config | nindent 4 }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "millrace.metadata" $this | nindent 2 }}
spec:
  replicas: {{ $nats.replicas }}
  serviceName: {{ $name }}-peers
  # No server is healthy until a majority runs. Updates still go one at a time.
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels:
      {{- include "millrace.selector" $this | nindent 6 }}
  template:
    metadata:
      # Without the version, so that a new Millrace does not restart NATS.
      labels: {{ merge (include "millrace.selector" $this | fromYaml) $nats.podLabels | toJson }}
      annotations: {{ merge (dict "checksum/config" (print $config .Values.tls.extraHosts | sha256sum)) $nats.podAnnotations | toJson }}
    spec:
      {{- include "millrace.podSettings" . | nindent 6 }}
      {{- include "millrace.spread" $this | nindent 6 }}
      terminationGracePeriodSeconds: 60
      {{- with include "millrace.natsVolumeCheck" . }}
      initContainers:
        - name: check-volume
          image: {{ quote $image }}
          imagePullPolicy: {{ $nats.image.pullPolicy }}
          securityContext: {{ toJson $.Values.securityContext }}
          command: [sh, -c, {{ toJson . }}]
          resources: {{ toJson $nats.resources }}
          volumeMounts:
            - { name: data, mountPath: /data, readOnly: true }
      {{- end }}
      containers:
        - name: nats
          image: {{ quote $image }}
          imagePullPolicy: {{ $nats.image.pullPolicy }}
          securityContext: {{ toJson .Values.securityContext }}
          command: [nats-server, --config, /etc/nats/config/nats.conf]
          # nats-server parses a variable as configuration, so each that it reads is put in quotes.
          env:
            - { name: POD_NAME, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
            - { name: SERVER_NAME, value: "'$(POD_NAME)'" }
            - { name: ADVERTISE, value: "'$(POD_NAME).{{ include "millrace.natsPeersDomain" . }}:6222'" }
            {{- range include "millrace.natsUsers" . | splitList " " }}
            {{- $variable := include "millrace.passwordVariable" . }}
            - name: RAW_{{ $variable }}
              valueFrom: { secretKeyRef: { name: {{ include "millrace.authSecret" $ | quote }}, key: {{ . }}-password } }
            - { name: {{ $variable }}, value: "'$(RAW_{{ $variable }})'" }
            {{- end }}
            {{- range until (int $nats.replicas) }}
            - name: ROUTE_{{ . }}
              value: "'nats://route:$(RAW_PASSWORD_route)@{{ $name }}-{{ . }}.{{ include "millrace.natsPeersDomain" $ }}:6222'"
            {{- end }}
            {{- /* Go does not see the container's limit. The rest is for the page cache and what its collector misses. */}}
            {{- $heap := div (mul (include "millrace.memoryLimit" $nats | default 0) 8) 10 }}
            {{- include "millrace.derivedEnv" (list (dict "GOMEMLIMIT" $heap) $nats.extraEnv) | indent 12 }}
          ports:
            - { name: nats, containerPort: 4222 }
            - { name: cluster, containerPort: 6222 }
            - { name: monitor, containerPort: 8222 }
          # Passes once every stream on this server has caught up, which is when an update may take the next server.
          startupProbe:
            httpGet: { path: /healthz, port: monitor }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 360
          readinessProbe:
            httpGet: { path: '/healthz?js-server-only=true', port: monitor }
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: '/healthz?js-enabled-only=true', port: monitor }
            periodSeconds: 20
            timeoutSeconds: 5
          lifecycle:
            preStop:
              exec:
                command: [nats-server, --signal, ldm=/var/run/nats/pid]
          resources: {{ toJson $nats.resources }}
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: run, mountPath: /var/run/nats }
            - { name: config, mountPath: /etc/nats/config, readOnly: true }
            {{- if .Values.tls.enabled }}
            - { name: tls, mountPath: /etc/nats/tls, readOnly: true }
            {{- end }}
      volumes:
        - { name: run, emptyDir: {} }
        - { name: config, configMap: { name: {{ $name }} } }
        {{- if .Values.tls.enabled }}
        - name: tls
          secret:
            secretName: {{ include "millrace.tlsSecret" . | quote }}
            items: [{ key: ca.crt, path: ca.crt }, { key: tls.crt, path: tls.crt }, { key: tls.key, path: tls.key }]
        {{- end }}
  {{- include "millrace.claimTemplates" $this | nindent 2 }}
---
{{ include "millrace.disruptionBudget" $this }}
{{- end }}

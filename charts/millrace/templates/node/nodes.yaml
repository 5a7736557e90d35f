{{- $node := .Values.node }}
{{- $this := list . "node" }}
{{- $name := include "millrace.name" . }}
{{- $functions := include "millrace.functionsConfigMap" . }}
{{- $isSingleServer := and .Values.nats.enabled (eq (int .Values.nats.replicas) 1) }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "millrace.metadata" $this | nindent 2 }}
spec:
  replicas: {{ $node.replicas }}
  serviceName: {{ $name }}-node-peers
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels:
      {{- include "millrace.selector" $this | nindent 6 }}
  template:
    metadata:
      labels: {{ merge (include "millrace.labels" $this | fromYaml) $node.podLabels | toJson }}
      annotations: {{ merge (dict "checksum/functions" (toJson .Values.functions | sha256sum)) $node.podAnnotations | toJson }}
    spec:
      {{- include "millrace.podSettings" . | nindent 6 }}
      {{- with include "millrace.serviceAccount" . }}
      serviceAccountName: {{ quote . }}
      {{- end }}
      {{- include "millrace.spread" $this | nindent 6 }}
      # On SIGTERM a node hands its buckets over and flushes its shards, and gives itself 120 s for that.
      terminationGracePeriodSeconds: 130
      {{- if .Values.nats.enabled }}
      initContainers:
        - name: wait-for-nats
          {{- include "millrace.container" . | nindent 10 }}
          command:
            - bash
            - -c
            - 'until timeout 5 bash -c ": </dev/tcp/{{ include "millrace.natsHost" . }}/4222"; do sleep 1; done'
          resources: {{ toJson .Values.taskResources }}
      {{- end }}
      containers:
        - name: node
          {{- include "millrace.container" . | nindent 10 }}
          command: {{ toJson $node.command }}
          args:
            - node
            - --id=$(POD_NAME)
            - --data=/var/lib/millrace
            - --replicas={{ .Values.streamReplicas | default ($isSingleServer | ternary 1 3) }}
            - --http-host=0.0.0.0
            - --http-port=8420
            - --http-token-file=/etc/millrace/auth/http-token
            {{- if or .Values.lake.url .Values.lake.volume.enabled }}
            - {{ printf "--lake=%s" (.Values.lake.url | default "/mnt/lake") | quote }}
            {{- end }}
            {{- if $functions }}
            - --functions-dir=/etc/millrace/functions
            {{- end }}
            {{- if .Values.otlp.endpoint }}
            - {{ printf "--otlp-endpoint=%s" .Values.otlp.endpoint | quote }}
            - --otlp-protocol={{ .Values.otlp.protocol }}
            - --trace-ratio={{ float64 .Values.otlp.traceRatio | toJson }}
            {{- if .Values.otlp.headersSecret }}
            - --otlp-headers-file=/etc/millrace/otlp/headers
            {{- end }}
            {{- end }}
            {{- range $flag, $value := $node.flags }}
            - {{ printf "--%s=%s" $flag (kindIs "string" $value | ternary $value (toJson $value)) | quote }}
            {{- end }}
          env:
            - { name: POD_NAME, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
            {{- include "millrace.connectionEnv" $this | nindent 12 }}
            {{- with .Values.s3.region }}
            - { name: AWS_REGION, value: {{ quote . }} }
            {{- end }}
            {{- with .Values.s3.endpoint }}
            - { name: AWS_ENDPOINT_URL_S3, value: {{ quote . }} }
            {{- end }}
            {{- $limits := dict "MILLRACE_MEMORY_BYTES" (include "millrace.memoryLimit" $node) "MILLRACE_DISK_BYTES" (include "millrace.bytes" $node.persistence.size) }}
            {{- include "millrace.derivedEnv" (list $limits $node.extraEnv) | indent 12 }}
          {{- with .Values.s3.existingSecret }}
          envFrom:
            - secretRef: { name: {{ quote . }} }
          {{- end }}
          ports:
            - { name: http, containerPort: 8420 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 3
            timeoutSeconds: 3
          # Does not depend on NATS, so an outage there restarts no node.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{ toJson $node.resources }}
          volumeMounts:
            - { name: data, mountPath: /var/lib/millrace }
            {{- include "millrace.connectionMounts" $this | nindent 12 }}
            {{- if .Values.lake.volume.enabled }}
            - { name: lake, mountPath: /mnt/lake }
            {{- end }}
            {{- if $functions }}
            - { name: functions, mountPath: /etc/millrace/functions, readOnly: true }
            {{- end }}
            {{- if .Values.otlp.headersSecret }}
            - { name: otlp, mountPath: /etc/millrace/otlp, readOnly: true }
            {{- end }}
            {{- range $node.extraVolumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        {{- include "millrace.connectionVolumes" $this | nindent 8 }}
        {{- if not $node.persistence.enabled }}
        - { name: data, emptyDir: { sizeLimit: {{ $node.persistence.size }} } }
        {{- end }}
        {{- if .Values.lake.volume.enabled }}
        - name: lake
          persistentVolumeClaim:
            claimName: {{ .Values.lake.volume.existingClaim | default (printf "%s-lake" $name) | quote }}
        {{- end }}
        {{- with $functions }}
        - { name: functions, configMap: { name: {{ quote . }} } }
        {{- end }}
        {{- with .Values.otlp.headersSecret }}
        - { name: otlp, secret: { secretName: {{ quote . }} } }
        {{- end }}
        {{- range $node.extraVolumes }}
        - {{ toJson . }}
        {{- end }}
  {{- if $node.persistence.enabled }}
  {{- include "millrace.claimTemplates" $this | nindent 2 }}
  {{- end }}
---
{{ include "millrace.disruptionBudget" $this }}

auth:
  existingSecret: millrace-dev

sql:
  statements: |
    CREATE TABLE ferries (id INT PRIMARY KEY, name STRING, berth INT);

node:
  replicas: 1
  # Restarts when Tilt has copied new files in.
  command: [node, --watch, --watch-preserve-output, /opt/millrace/services/cli/bin/millrace.js]
  flags: { log-format: text, query-memory-bytes: 256MiB }
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 1536Mi }
  persistence: { enabled: false, size: 5Gi }

nats:
  replicas: 1
  syncInterval: 2m
  resources:
    requests: { cpu: 50m, memory: 64Mi }
    limits: { memory: 512Mi }
  persistence: { size: 2Gi }

lake:
  volume: { enabled: true, size: 2Gi, accessMode: ReadWriteOnce }

securityContext:
  readOnlyRootFilesystem: false

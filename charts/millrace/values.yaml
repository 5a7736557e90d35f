# Built from services/node/Dockerfile. No registry has it yet, so push your own.
image:
  repository: millrace
  tag: '' # the chart's appVersion
  pullPolicy: IfNotPresent
imagePullSecrets: []

fullnameOverride: ''
clusterDomain: cluster.local

# The first tokens of every subject.
prefix: millrace
# Copies of each stream. 0 means 3, or 1 on a single server of the chart's own. A stream keeps its first number.
streamReplicas: 0

# Applied after each install and upgrade, by `millrace sql --idempotent`.
sql:
  # CREATE, and ALTER TABLE that adds a column or sets options. What exists is left as it is.
  statements: ''
  # Continuous jobs by name, such as `totals: INSERT INTO totals SELECT …`.
  jobs: {}
  deadlineSeconds: 600

# JavaScript for CREATE FUNCTION: modules by file name, or a ConfigMap that holds them.
functions:
  modules: {}
  existingConfigMap: ''

node:
  replicas: 3
  # Any other flag of `millrace node`, without its dashes. Raise `resources` with `workers`, one for each core.
  # Budgets that are not given here follow from the limit on memory and the size of the volume.
  flags:
    workers: 1
    query-concurrency: 2
  command: [millrace]
  resources:
    requests: { cpu: 500m, memory: 1Gi }
    limits: { memory: 4Gi }
  # Shards are a cache. Without a volume, a new pod rebuilds them from snapshots and the log.
  persistence:
    enabled: true
    size: 30Gi
    storageClass: ''
  extraEnv: []
  extraVolumes: []
  extraVolumeMounts: []
  podAnnotations: {}
  podLabels: {}
  # `preferred` shares a host when there are too few, and `required` leaves the pod pending.
  spread: preferred
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ''

nats:
  # false uses `externalNats`.
  enabled: true
  image:
    repository: nats
    tag: 2.15.3-alpine
    pullPolicy: IfNotPresent
  # Fixed once installed, but for `resizeFrom`.
  replicas: 3
  # The present number of servers, to let a cluster grow or shrink by one or two. Read docs/deploy.md first.
  resizeFrom: 0
  # `always` syncs before each acknowledgement. With an interval such as 2m, a power cut can lose acknowledged writes.
  syncInterval: always
  maxPayload: 1MB
  # More text for nats-server's configuration. The blocks jetstream, cluster, tls and accounts add to the chart's.
  extraConfig: ''
  service:
    type: ClusterIP
    annotations: {}
  resources:
    requests: { cpu: 500m, memory: 1Gi }
    limits: { memory: 4Gi }
  # All data lives here. JetStream may count up to 45% of it, since its files can take twice what it counts.
  persistence:
    size: 50Gi
    storageClass: ''
  extraEnv: []
  podAnnotations: {}
  podLabels: {}
  spread: preferred
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ''

externalNats:
  servers: []
  # password, creds, nkey, token or none. `auth.existingSecret` has the keys node-<kind> and admin-<kind>.
  credentials: password
  nodeUser: node
  adminUser: admin

auth:
  # Instead of generated secrets. Its keys are http-token, and <user>-password for node, admin, system, route and `users`.
  existingSecret: ''
  # More NATS users with their roles, such as `checkout: [writer:shop.orders, 'reader:shop.*']`.
  users: {}

# Between clients and NATS, and among the chart's servers.
tls:
  enabled: false
  # Has tls.crt, tls.key and ca.crt, as cert-manager makes it. Without one, the chart makes its own authority.
  # For `externalNats` it needs only ca.crt, and without one the system's authorities count.
  existingSecret: ''
  # Show the secret's tls.crt to `externalNats`.
  clientCertificate: false
  # More names and IP addresses for the generated certificate, such as a load balancer's.
  extraHosts: []

# Where Paimon tables go: S3, or a volume that every node mounts. With neither, there is no lake.
lake:
  url: '' # s3://bucket/prefix
  volume:
    enabled: false
    existingClaim: ''
    size: 100Gi
    storageClass: ''
    accessMode: ReadWriteMany

# For `lake.url`, and for `node.flags.snapshots`.
s3:
  # Has AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Without one, nodes use the identity of `serviceAccount`.
  existingSecret: ''
  region: ''
  endpoint: ''

# For the nodes. With neither `create` nor `name`, they run as the namespace's default account.
serviceAccount:
  create: false
  name: '' # <release>-node when it is created
  annotations: {} # eks.amazonaws.com/role-arn: …

otlp:
  endpoint: '' # http://collector:4318
  protocol: http/protobuf
  traceRatio: 0.01
  # Has the key `headers`, with name=value lines.
  headersSecret: ''

monitoring:
  # These two need the Prometheus Operator.
  serviceMonitor:
    enabled: false
    interval: 30s
    labels: {}
  alerts:
    enabled: false
    labels: {}
    pendingEvents: 100000
    jobLagRows: 100000
    commitSeconds: 1
  # A ConfigMap for Grafana's sidecar.
  dashboard:
    enabled: false
    labels: { grafana_dashboard: '1' }

# For the nodes' HTTP port.
ingress:
  enabled: false
  host: ''
  className: ''
  annotations: {}
  tlsSecret: ''

networkPolicy:
  enabled: true
  # NetworkPolicy peers that may reach NATS besides the release's own pods. By default, the namespace.
  natsClients:
    - podSelector: {}
  # The same for HTTP. Empty means the namespace, or every namespace once there is an Ingress or a ServiceMonitor.
  httpClients: []

# For every pod, and every container.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }
securityContext:
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: { drop: [ALL] }

# For the pods that apply SQL and run `helm test`.
taskResources:
  requests: { cpu: 100m, memory: 128Mi }
  limits: { memory: 512Mi }

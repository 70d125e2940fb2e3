# These defaults fit a laptop with one machine. values-production.yaml is the place to start for anything else.

image:
  # Build it from the Dockerfile; none is published.
  repository: lhstar
  # By default the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# What every object's name starts with. By default the release's name, with "-lhstar" unless it has that.
fullnameOverride: ""
clusterDomain: cluster.local
# Listen on IPv6 too, for a cluster whose pods have IPv6 addresses.
ipv6: false
logLevel: info

# Shapes the table `default` of a new cluster. Later changes do nothing; use `lhstar table`.
table:
  # `rs`, `group` or `ordered`. The last two need parity 1. `group` starts on groupSize + 1 pods, and `ordered` ignores groupSize.
  scheme: rs
  groupSize: 4
  parity: 1
  bucketCapacity: 32MiB
  # Further table options, as flags of `lhstar table create`.
  extraArgs: []

# The coordinators set the number of bucket pods; the chart never does.
scaling:
  # Empty pods that are ready to take the buckets of one that fails.
  spares: 1
  minPods: 1
  maxPods: 16
  bucketsPerPod: 4
  # Buckets that may be moving at once, for drains and scaling down. Recoveries are not limited.
  maxMoves: 4
  scaleDownDelay: 60s
  # Leaves the number of pods alone. Splits and recoveries go on in the pods that there are.
  paused: false

buckets:
  # With `memory` there are no volumes, and losing more pods of a group than its parity loses data. It cannot be changed later.
  durability: disk
  # What a pod's buckets may take. By default half the memory limit, less 128 MiB.
  memoryBudget: ""
  persistence:
    # About three times the memory budget.
    size: 2Gi
    # By default the cluster's default.
    storageClass: ""
    # `Delete` removes the volumes of pods that are scaled away, also if somebody does that by hand to pods with data.
    whenScaled: Retain
  # A pod that is told to stop moves its buckets first.
  terminationGracePeriodSeconds: 600
  resources:
    requests: { cpu: 50m, memory: 192Mi }
    limits: { memory: 1Gi }
  nodeSelector: {}
  tolerations: []
  # Node affinity only; `spread` keeps the pods apart.
  nodeAffinity: {}
  priorityClassName: ""
  podAnnotations: {}
  podLabels: {}
  extraEnv: []
  extraArgs: []

coordinators:
  resources:
    requests: { cpu: 50m, memory: 160Mi }
    limits: { memory: 512Mi }
  nodeSelector: {}
  tolerations: []
  # Node affinity only; `spread` keeps the pods apart.
  nodeAffinity: {}
  priorityClassName: ""
  podAnnotations: {}
  podLabels: {}
  extraEnv: []
  extraArgs: []

gateways:
  replicas: 2
  # How long a stopping gateway goes on serving, while its Service forgets it.
  stopDelaySeconds: 5
  service:
    type: ClusterIP
    port: 7700
    annotations: {}
  # The live map. It has a Service of its own, which is always of type ClusterIP.
  page:
    enabled: true
    port: 7780
  resources:
    requests: { cpu: 50m, memory: 128Mi }
    limits: { memory: 512Mi }
  nodeSelector: {}
  tolerations: []
  # Node affinity only; `spread` keeps the pods apart.
  nodeAffinity: {}
  priorityClassName: ""
  podAnnotations: {}
  podLabels: {}
  extraEnv: []
  extraArgs: []

# How evenly each kind of pod is spread: `preferred`, `required` or `none`. With `required`, one full machine holds all
# the others back. Either way, the coordinators keep the buckets of a group apart.
spread:
  machines: preferred
  zones: preferred

# One pod of each kind may be evicted at a time.
disruptionBudgets:
  enabled: true

# The next three are generated at the first install, and then kept, unless you name Secrets of your own.
signingKeys:
  # With the files of `lhstar keygen`.
  existingSecret: ""

tls:
  enabled: true
  # With tls.crt, tls.key and ca.crt, for the DNS name lhstar.internal.
  existingSecret: ""
  # Further names or addresses by which clients reach the gateways.
  extraHosts: []
  # A kubernetes.io/tls Secret from a public CA, which gateways show to clients that ask for another name than lhstar.internal.
  publicSecret: ""
  certManager:
    enabled: false
    # Whoever can get a certificate for lhstar.internal from this issuer owns the cluster. By default the chart makes one.
    issuerRef: {}

tokens:
  enabled: true
  # With a token file under the key `tokens`. `helm test` also needs a token under the key `admin`.
  existingSecret: ""

networkPolicy:
  enabled: true
  # Who may reach the gateways and the buckets, as NetworkPolicy peers. By default the pods of this namespace.
  clients:
    - podSelector: {}
  # Who may read /metrics.
  monitoring:
    - namespaceSelector: {}

monitoring:
  # For the Prometheus Operator.
  podMonitor:
    enabled: false
    interval: 15s
    labels: {}
  prometheusRule:
    enabled: false
    labels: {}
  # ConfigMaps for Grafana's sidecar.
  dashboards:
    enabled: false
    labels:
      grafana_dashboard: "1"
    annotations: {}

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }

containerSecurityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }

# A starting point for ten machines or more: any two may fail, at 25% more memory than the data.
# helm install store charts/lhstar -f charts/lhstar/values-production.yaml --set image.repository=REGISTRY/lhstar

table:
  groupSize: 8
  parity: 2
  bucketCapacity: 256MiB

scaling:
  spares: 2
  minPods: 12
  maxPods: 128
  bucketsPerPod: 6
  scaleDownDelay: 15m

buckets:
  # The budget is then 3,968 MiB: six buckets, each at up to twice its capacity, and their indexes.
  resources:
    requests: { cpu: 1, memory: 8Gi }
    limits: { memory: 8Gi }
  persistence:
    size: 16Gi

coordinators:
  resources:
    requests: { cpu: 500m, memory: 1Gi }
    limits: { memory: 1Gi }

gateways:
  replicas: 3
  resources:
    requests: { cpu: 1, memory: 2Gi }
    limits: { memory: 2Gi }

# Rendered from charts/lhstar by `make manifests`. Apply it with: kubectl create namespace lhstar && kubectl apply -f k8s/
---
# Source: lhstar/templates/network-policies.yaml
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: lhstar-bucket
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: bucket
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: lhstar
      app.kubernetes.io/instance: "lhstar"
      app.kubernetes.io/component: bucket
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 7700 }]
      from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: lhstar
              app.kubernetes.io/instance: "lhstar"
        - podSelector: {}
    - ports: [{ port: 7790 }]
      from:
        - namespaceSelector: {}

---
# Source: lhstar/templates/network-policies.yaml
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: lhstar-coordinator
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: lhstar
      app.kubernetes.io/instance: "lhstar"
      app.kubernetes.io/component: coordinator
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 7700 }]
      from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: lhstar
              app.kubernetes.io/instance: "lhstar"
    - ports: [{ port: 7790 }]
      from:
        - namespaceSelector: {}

---
# Source: lhstar/templates/network-policies.yaml
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: lhstar-gateway
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: gateway
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: lhstar
      app.kubernetes.io/instance: "lhstar"
      app.kubernetes.io/component: gateway
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 7700 }, { port: 7780 }]
      from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: lhstar
              app.kubernetes.io/instance: "lhstar"
        - podSelector: {}
    - ports: [{ port: 7790 }]
      from:
        - namespaceSelector: {}

---
# Source: lhstar/templates/disruption-budgets.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: lhstar-bucket
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: bucket
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: lhstar
      app.kubernetes.io/instance: "lhstar"
      app.kubernetes.io/component: bucket

---
# Source: lhstar/templates/disruption-budgets.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: lhstar-coordinator
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: lhstar
      app.kubernetes.io/instance: "lhstar"
      app.kubernetes.io/component: coordinator

---
# Source: lhstar/templates/disruption-budgets.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: lhstar-gateway
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: gateway
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: lhstar
      app.kubernetes.io/instance: "lhstar"
      app.kubernetes.io/component: gateway

---
# Source: lhstar/templates/rbac.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: lhstar-coordinator
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0

---
# Source: lhstar/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: lhstar-coordinator
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
rules:
  # It is created by a patch, to which the name applies. A plain create of any name stays forbidden.
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [lhstar-state]
    verbs: [get, update, patch, create]
  - apiGroups: [apps]
    resources: [statefulsets/scale]
    resourceNames: [lhstar-bucket]
    verbs: [get, update]
  # To replace one that is outvoted.
  - apiGroups: [""]
    resources: [pods]
    resourceNames: [lhstar-coordinator-0, lhstar-coordinator-1, lhstar-coordinator-2]
    verbs: [delete]
  # To tell why a bucket pod does not start.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]

---
# Source: lhstar/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: lhstar-coordinator
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: lhstar-coordinator }
subjects:
  - { kind: ServiceAccount, name: lhstar-coordinator, namespace: "lhstar" }

---
# Source: lhstar/templates/coordinators.yaml
# An address that outlives the pod. With a pod's own DNS name, caches would hide its successor for half a minute.
apiVersion: v1
kind: Service
metadata:
  name: lhstar-coordinator-0
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: coordinator
    statefulset.kubernetes.io/pod-name: lhstar-coordinator-0
  ports:
    - { name: tcp-grpc, port: 7700, targetPort: grpc }

---
# Source: lhstar/templates/coordinators.yaml
# An address that outlives the pod. With a pod's own DNS name, caches would hide its successor for half a minute.
apiVersion: v1
kind: Service
metadata:
  name: lhstar-coordinator-1
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: coordinator
    statefulset.kubernetes.io/pod-name: lhstar-coordinator-1
  ports:
    - { name: tcp-grpc, port: 7700, targetPort: grpc }

---
# Source: lhstar/templates/coordinators.yaml
# An address that outlives the pod. With a pod's own DNS name, caches would hide its successor for half a minute.
apiVersion: v1
kind: Service
metadata:
  name: lhstar-coordinator-2
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: coordinator
    statefulset.kubernetes.io/pod-name: lhstar-coordinator-2
  ports:
    - { name: tcp-grpc, port: 7700, targetPort: grpc }

---
# Source: lhstar/templates/gateways.yaml
apiVersion: v1
kind: Service
metadata:
  name: lhstar
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: gateway
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  type: ClusterIP
  selector:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: gateway
  ports:
    - { name: tcp-grpc, port: 7700, targetPort: grpc }

---
# Source: lhstar/templates/gateways.yaml
apiVersion: v1
kind: Service
metadata:
  name: lhstar-page
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: gateway
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  selector:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: gateway
  ports:
    - { name: https, port: 7780, targetPort: page }

---
# Source: lhstar/templates/pods-service.yaml
# The StatefulSets need one. The processes find each other without it.
apiVersion: v1
kind: Service
metadata:
  name: lhstar-pods
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
  ports:
    - { name: tcp-grpc, port: 7700, targetPort: grpc }

---
# Source: lhstar/templates/gateways.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: lhstar-gateway
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: gateway
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  replicas: 2
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels:
      app.kubernetes.io/name: lhstar
      app.kubernetes.io/instance: "lhstar"
      app.kubernetes.io/component: gateway
  template:
    metadata:
      labels:
        app.kubernetes.io/name: lhstar
        app.kubernetes.io/instance: "lhstar"
        app.kubernetes.io/component: gateway
        app.kubernetes.io/version: "0.1.0"
        app.kubernetes.io/managed-by: Helm
        helm.sh/chart: lhstar-0.1.0
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 25
      enableServiceLinks: false
      securityContext:
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        runAsGroup: 10001
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: lhstar
              app.kubernetes.io/instance: "lhstar"
              app.kubernetes.io/component: gateway
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: lhstar
              app.kubernetes.io/instance: "lhstar"
              app.kubernetes.io/component: gateway
      containers:
        - name: gateway
          image: "lhstar:0.1.0"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 50m
              memory: 128Mi
          livenessProbe:
            httpGet: { path: /livez, port: metrics }
            periodSeconds: 20
            timeoutSeconds: 15
            failureThreshold: 9
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          env:
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
          args:
            - serve
            - gateway
            - --listen=0.0.0.0:7700
            - --metrics-listen=0.0.0.0:7790
            - --advertise=$(POD_IP)
            - --coordinators=lhstar-coordinator-0:7700,lhstar-coordinator-1:7700,lhstar-coordinator-2:7700
            - --keys=/etc/lhstar/keys
            - --log-level=info
            - --tls-dir=/etc/lhstar/tls
            - --tokens=/etc/lhstar/tokens/tokens
            - --id=$(POD_NAME)
            - --stop-delay=5s
            - --page-listen=0.0.0.0:7780
          ports:
            - { name: grpc, containerPort: 7700 }
            - { name: metrics, containerPort: 7790 }
            - { name: page, containerPort: 7780 }
          volumeMounts:
            - name: keys
              mountPath: /etc/lhstar/keys
              readOnly: true
            - { name: tls, mountPath: /etc/lhstar/tls, readOnly: true }
            - { name: tokens, mountPath: /etc/lhstar/tokens, readOnly: true }
      volumes:
        - name: keys
          secret:
            secretName: "lhstar-keys"
            defaultMode: 288
            items:
              - { key: coordinator-0.pub, path: coordinator-0.pub }
              - { key: coordinator-1.pub, path: coordinator-1.pub }
              - { key: coordinator-2.pub, path: coordinator-2.pub }
        - name: tls
          secret:
            secretName: "lhstar-tls"
            defaultMode: 288
        - name: tokens
          secret:
            secretName: "lhstar-tokens"
            defaultMode: 288
            items:
              - { key: tokens, path: tokens }

---
# Source: lhstar/templates/buckets.yaml
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: lhstar-bucket
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: bucket
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  # No replicas: the coordinators own that field, and an upgrade would otherwise take pods away with their buckets.
  serviceName: lhstar-pods
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: lhstar
      app.kubernetes.io/instance: "lhstar"
      app.kubernetes.io/component: bucket
  template:
    metadata:
      labels:
        app.kubernetes.io/name: lhstar
        app.kubernetes.io/instance: "lhstar"
        app.kubernetes.io/component: bucket
        app.kubernetes.io/version: "0.1.0"
        app.kubernetes.io/managed-by: Helm
        helm.sh/chart: lhstar-0.1.0
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 600
      enableServiceLinks: false
      securityContext:
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        runAsGroup: 10001
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: lhstar
              app.kubernetes.io/instance: "lhstar"
              app.kubernetes.io/component: bucket
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: lhstar
              app.kubernetes.io/instance: "lhstar"
              app.kubernetes.io/component: bucket
      containers:
        - name: bucket
          image: "lhstar:0.1.0"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 50m
              memory: 192Mi
          livenessProbe:
            httpGet: { path: /livez, port: metrics }
            periodSeconds: 20
            timeoutSeconds: 15
            failureThreshold: 9
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          env:
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
            - name: POD_INDEX
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
            - name: MACHINE
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
            - name: ZONE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['topology.kubernetes.io/zone']
          args:
            - serve
            - bucket
            - --listen=0.0.0.0:7700
            - --metrics-listen=0.0.0.0:7790
            - --advertise=$(POD_IP)
            - --coordinators=lhstar-coordinator-0:7700,lhstar-coordinator-1:7700,lhstar-coordinator-2:7700
            - --keys=/etc/lhstar/keys
            - --log-level=info
            - --tls-dir=/etc/lhstar/tls
            - --tokens=/etc/lhstar/tokens/tokens
            - --id=node-$(POD_INDEX)
            - --machine=$(MACHINE)
            - --zone=$(ZONE)
            - --durability=disk
            - --data-dir=/var/lib/lhstar
          ports:
            - { name: grpc, containerPort: 7700 }
            - { name: metrics, containerPort: 7790 }
          volumeMounts:
            - name: keys
              mountPath: /etc/lhstar/keys
              readOnly: true
            - { name: tls, mountPath: /etc/lhstar/tls, readOnly: true }
            - { name: tokens, mountPath: /etc/lhstar/tokens, readOnly: true }
            - { name: data, mountPath: /var/lib/lhstar }
      volumes:
        - name: keys
          secret:
            secretName: "lhstar-keys"
            defaultMode: 288
            items:
              - { key: coordinator-0.pub, path: coordinator-0.pub }
              - { key: coordinator-1.pub, path: coordinator-1.pub }
              - { key: coordinator-2.pub, path: coordinator-2.pub }
        - name: tls
          secret:
            secretName: "lhstar-tls"
            defaultMode: 288
        - name: tokens
          secret:
            secretName: "lhstar-tokens"
            defaultMode: 288
            items:
              - { key: tokens, path: tokens }
  persistentVolumeClaimRetentionPolicy:
    whenDeleted: Retain
    whenScaled: Retain
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 2Gi

---
# Source: lhstar/templates/coordinators.yaml
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: lhstar-coordinator
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
spec:
  replicas: 3
  serviceName: lhstar-pods
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: lhstar
      app.kubernetes.io/instance: "lhstar"
      app.kubernetes.io/component: coordinator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: lhstar
        app.kubernetes.io/instance: "lhstar"
        app.kubernetes.io/component: coordinator
        app.kubernetes.io/version: "0.1.0"
        app.kubernetes.io/managed-by: Helm
        helm.sh/chart: lhstar-0.1.0
    spec:
      serviceAccountName: lhstar-coordinator
      enableServiceLinks: false
      securityContext:
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        runAsGroup: 10001
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: lhstar
              app.kubernetes.io/instance: "lhstar"
              app.kubernetes.io/component: coordinator
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: lhstar
              app.kubernetes.io/instance: "lhstar"
              app.kubernetes.io/component: coordinator
      containers:
        - name: coordinator
          image: "lhstar:0.1.0"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 50m
              memory: 160Mi
          livenessProbe:
            httpGet: { path: /livez, port: metrics }
            periodSeconds: 20
            timeoutSeconds: 15
            failureThreshold: 9
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          env:
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
            - name: POD_INDEX
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
            - name: POD_UID
              valueFrom:
                fieldRef:
                  fieldPath: metadata.uid
          args:
            - serve
            - coordinator
            - --listen=0.0.0.0:7700
            - --metrics-listen=0.0.0.0:7790
            - --advertise=$(POD_IP)
            - --coordinators=lhstar-coordinator-0:7700,lhstar-coordinator-1:7700,lhstar-coordinator-2:7700
            - --keys=/etc/lhstar/keys
            - --log-level=info
            - --tls-dir=/etc/lhstar/tls
            - --id=coordinator-$(POD_INDEX)
            - --instance=$(POD_UID)
            - --kubernetes=lhstar
            - --spares=1
            - --min-nodes=1
            - --max-nodes=16
            - --buckets-per-node=4
            - --max-moves=4
            - --scale-down-delay=60s
            - --scheme=rs
            - --group-size=4
            - --parity=1
            - --bucket-capacity=32MiB
          ports:
            - { name: grpc, containerPort: 7700 }
            - { name: metrics, containerPort: 7790 }
          volumeMounts:
            - name: keys
              mountPath: /etc/lhstar/keys
              readOnly: true
              subPathExpr: for-$(POD_INDEX)
            - { name: tls, mountPath: /etc/lhstar/tls, readOnly: true }
      volumes:
        - name: keys
          secret:
            secretName: "lhstar-keys"
            defaultMode: 288
            items:
              - { key: coordinator-0.key, path: for-0/coordinator-0.key }
              - { key: coordinator-0.pub, path: for-0/coordinator-0.pub }
              - { key: coordinator-1.pub, path: for-0/coordinator-1.pub }
              - { key: coordinator-2.pub, path: for-0/coordinator-2.pub }
              - { key: coordinator-1.key, path: for-1/coordinator-1.key }
              - { key: coordinator-0.pub, path: for-1/coordinator-0.pub }
              - { key: coordinator-1.pub, path: for-1/coordinator-1.pub }
              - { key: coordinator-2.pub, path: for-1/coordinator-2.pub }
              - { key: coordinator-2.key, path: for-2/coordinator-2.key }
              - { key: coordinator-0.pub, path: for-2/coordinator-0.pub }
              - { key: coordinator-1.pub, path: for-2/coordinator-1.pub }
              - { key: coordinator-2.pub, path: for-2/coordinator-2.pub }
        - name: tls
          secret:
            secretName: "lhstar-tls"
            defaultMode: 288
---
# Source: lhstar/templates/secrets-job.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: lhstar-secrets
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: secrets
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-weight: "-1"
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded

---
# Source: lhstar/templates/secrets-job.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: lhstar-secrets
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: secrets
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-weight: "-1"
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
rules:
  - apiGroups: [""]
    resources: [secrets]
    resourceNames:
      - lhstar-keys
      - lhstar-ca
      - lhstar-tls
      - lhstar-tokens
    verbs: [get, update, patch, create]
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [lhstar-state]
    verbs: [get]

---
# Source: lhstar/templates/secrets-job.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: lhstar-secrets
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: secrets
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-weight: "0"
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: lhstar-secrets }
subjects:
  - { kind: ServiceAccount, name: lhstar-secrets, namespace: "lhstar" }

---
# Source: lhstar/templates/secrets-job.yaml
apiVersion: batch/v1
kind: Job
metadata:
  name: lhstar-secrets
  namespace: "lhstar"
  labels:
    app.kubernetes.io/name: lhstar
    app.kubernetes.io/instance: "lhstar"
    app.kubernetes.io/component: secrets
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/managed-by: Helm
    helm.sh/chart: lhstar-0.1.0
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-weight: "1"
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 2
  ttlSecondsAfterFinished: 600
  template:
    metadata:
      labels:
        app.kubernetes.io/name: lhstar
        app.kubernetes.io/instance: "lhstar"
        app.kubernetes.io/component: secrets
        app.kubernetes.io/version: "0.1.0"
        app.kubernetes.io/managed-by: Helm
        helm.sh/chart: lhstar-0.1.0
    spec:
      restartPolicy: Never
      serviceAccountName: lhstar-secrets
      enableServiceLinks: false
      securityContext:
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        runAsGroup: 10001
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: secrets
          image: "lhstar:0.1.0"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
          args:
            - kubernetes-secrets
            - lhstar
            - --signing-keys
            - --certificates
            - --hosts=lhstar,lhstar.lhstar,lhstar.lhstar.svc,lhstar.lhstar.svc.cluster.local
            - --admin-token
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 50m
              memory: 160Mi


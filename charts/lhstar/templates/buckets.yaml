{{- $self := list . "bucket" .Values.buckets }}
{{- $isDurable := eq .Values.buckets.durability "disk" }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "lhstar.metadata" (list . "bucket" "bucket") | nindent 2 }}
spec:
  # No replicas: the coordinators own that field, and an upgrade would otherwise take pods away with their buckets.
  serviceName: {{ include "lhstar.name" . }}-pods
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "lhstar.selector" (list . "bucket") | nindent 6 }}
  template:
    metadata:
      {{- include "lhstar.podMetadata" $self | nindent 6 }}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: {{ int .Values.buckets.terminationGracePeriodSeconds }}
      {{- include "lhstar.podBasics" (list . .Values.buckets) | nindent 6 }}
      {{- include "lhstar.spread" $self | nindent 6 }}
      containers:
        - name: bucket
          {{- include "lhstar.server" $self | nindent 10 }}
          args:
            {{- include "lhstar.serverArgs" $self | nindent 12 }}
            - --id=node-$(POD_INDEX)
            - --machine=$(MACHINE)
            - --zone=$(ZONE)
            - --durability={{ .Values.buckets.durability }}
            {{- if $isDurable }}
            - --data-dir=/var/lib/lhstar
            {{- end }}
            {{- with .Values.buckets.memoryBudget }}
            - --memory-budget={{ . }}
            {{- end }}
          ports:
            - { name: grpc, containerPort: 7700 }
            - { name: metrics, containerPort: 7790 }
          volumeMounts:
            {{- include "lhstar.secretMounts" $self | nindent 12 }}
            {{- if $isDurable }}
            - { name: data, mountPath: /var/lib/lhstar }
            {{- end }}
      volumes:
        {{- include "lhstar.secretVolumes" $self | nindent 8 }}
  {{- if $isDurable }}
  persistentVolumeClaimRetentionPolicy:
    whenDeleted: Retain
    whenScaled: {{ .Values.buckets.persistence.whenScaled }}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.buckets.persistence.storageClass }}
        storageClassName: {{ . | quote }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.buckets.persistence.size }}
  {{- end }}

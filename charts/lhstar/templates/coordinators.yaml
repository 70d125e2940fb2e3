{{- $self := list . "coordinator" .Values.coordinators }}
{{- $name := include "lhstar.name" . }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "lhstar.metadata" (list . "coordinator" "coordinator") | nindent 2 }}
spec:
  replicas: 3
  serviceName: {{ $name }}-pods
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "lhstar.selector" (list . "coordinator") | nindent 6 }}
  template:
    metadata:
      {{- include "lhstar.podMetadata" $self | nindent 6 }}
    spec:
      serviceAccountName: {{ $name }}-coordinator
      {{- include "lhstar.podBasics" (list . .Values.coordinators) | nindent 6 }}
      {{- include "lhstar.spread" $self | nindent 6 }}
      containers:
        - name: coordinator
          {{- include "lhstar.server" $self | nindent 10 }}
          args:
            {{- include "lhstar.serverArgs" $self | nindent 12 }}
            - --id=coordinator-$(POD_INDEX)
            - --instance=$(POD_UID)
            - --kubernetes={{ $name }}
            {{- with .Values.scaling }}
            - --spares={{ int .spares }}
            - --min-nodes={{ int .minPods }}
            - --max-nodes={{ int .maxPods }}
            - --buckets-per-node={{ int .bucketsPerPod }}
            - --max-moves={{ int .maxMoves }}
            - --scale-down-delay={{ .scaleDownDelay }}
            {{- if .paused }}
            - --pause-scaling
            {{- end }}
            {{- end }}
            {{- with .Values.table }}
            - --scheme={{ .scheme | default "rs" }}
            {{- if ne (.scheme | default "rs") "ordered" }}
            - --group-size={{ int .groupSize }}
            {{- end }}
            - --parity={{ int .parity }}
            {{- with .bucketCapacity }}
            - --bucket-capacity={{ . }}
            {{- end }}
            {{- range .extraArgs }}
            - {{ . | quote }}
            {{- end }}
            {{- end }}
          ports:
            - { name: grpc, containerPort: 7700 }
            - { name: metrics, containerPort: 7790 }
          volumeMounts:
            {{- include "lhstar.secretMounts" $self | nindent 12 }}
      volumes:
        {{- include "lhstar.secretVolumes" $self | nindent 8 }}
{{- range $replica := until 3 }}
---
# An address that outlives the pod. With a pod's own DNS name, caches would hide its successor for half a minute.
apiVersion: v1
kind: Service
metadata:
  {{- include "lhstar.metadata" (list $ (printf "coordinator-%d" $replica) "coordinator") | nindent 2 }}
spec:
  publishNotReadyAddresses: true
  selector:
    {{- include "lhstar.selector" (list $ "coordinator") | nindent 4 }}
    statefulset.kubernetes.io/pod-name: {{ $name }}-coordinator-{{ $replica }}
  ports:
    - { name: tcp-grpc, port: 7700, targetPort: grpc }
{{- end }}

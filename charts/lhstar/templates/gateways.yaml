{{- $self := list . "gateway" .Values.gateways }}
{{- $page := .Values.gateways.page }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "lhstar.metadata" (list . "gateway" "gateway") | nindent 2 }}
spec:
  replicas: {{ int .Values.gateways.replicas }}
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels:
      {{- include "lhstar.selector" (list . "gateway") | nindent 6 }}
  template:
    metadata:
      {{- include "lhstar.podMetadata" $self | nindent 6 }}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: {{ add .Values.gateways.stopDelaySeconds 20 }}
      {{- include "lhstar.podBasics" (list . .Values.gateways) | nindent 6 }}
      {{- include "lhstar.spread" $self | nindent 6 }}
      containers:
        - name: gateway
          {{- include "lhstar.server" $self | nindent 10 }}
          args:
            {{- include "lhstar.serverArgs" $self | nindent 12 }}
            - --id=$(POD_NAME)
            - --stop-delay={{ int .Values.gateways.stopDelaySeconds }}s
            {{- if $page.enabled }}
            - --page-listen={{ ternary "[::]" "0.0.0.0" .Values.ipv6 }}:7780
            {{- end }}
            {{- if .Values.tls.publicSecret }}
            - --public-tls-dir=/etc/lhstar/public-tls
            {{- end }}
          ports:
            - { name: grpc, containerPort: 7700 }
            - { name: metrics, containerPort: 7790 }
            {{- if $page.enabled }}
            - { name: page, containerPort: 7780 }
            {{- end }}
          volumeMounts:
            {{- include "lhstar.secretMounts" $self | nindent 12 }}
            {{- if .Values.tls.publicSecret }}
            - { name: public-tls, mountPath: /etc/lhstar/public-tls, readOnly: true }
            {{- end }}
      volumes:
        {{- include "lhstar.secretVolumes" $self | nindent 8 }}
        {{- with .Values.tls.publicSecret }}
        - name: public-tls
          secret: { secretName: {{ . | quote }}, defaultMode: 288 }
        {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "lhstar.metadata" (list . "" "gateway") | nindent 2 }}
  {{- with .Values.gateways.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.gateways.service.type }}
  selector:
    {{- include "lhstar.selector" (list . "gateway") | nindent 4 }}
  ports:
    - { name: tcp-grpc, port: {{ int .Values.gateways.service.port }}, targetPort: grpc }
{{- if $page.enabled }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "lhstar.metadata" (list . "page" "gateway") | nindent 2 }}
spec:
  selector:
    {{- include "lhstar.selector" (list . "gateway") | nindent 4 }}
  ports:
    - { name: {{ ternary "https" "http" .Values.tls.enabled }}, port: {{ int $page.port }}, targetPort: page }
{{- end }}

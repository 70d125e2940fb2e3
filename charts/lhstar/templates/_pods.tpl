{{/* What every pod has. Takes a list: the root context, and the values of its workload. */}}
{{- define "lhstar.podBasics" -}}
{{- $ := first . -}}
{{- $own := last . -}}
enableServiceLinks: false
securityContext:
  {{- toYaml $.Values.podSecurityContext | nindent 2 }}
{{- with $.Values.image.pullSecrets }}
imagePullSecrets:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- with $own.nodeSelector }}
nodeSelector:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- with $own.tolerations }}
tolerations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- with $own.nodeAffinity }}
affinity:
  nodeAffinity:
    {{- toYaml . | nindent 4 }}
{{- end }}
{{- with $own.priorityClassName }}
priorityClassName: {{ . | quote }}
{{- end }}
{{- end }}

{{- define "lhstar.containerBasics" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  {{- toYaml .Values.containerSecurityContext | nindent 2 }}
{{- end }}

{{/* The rest are for servers, and take a list: the root context, the component, and the values of its workload. */}}
{{- define "lhstar.podMetadata" -}}
{{- $own := last . -}}
labels:
  {{- include "lhstar.labels" (initial .) | nindent 2 }}
  {{- with $own.podLabels }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- with $own.podAnnotations }}
annotations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{- define "lhstar.spread" -}}
{{- $ := first . -}}
{{- $selector := include "lhstar.selector" (initial .) -}}
{{- $keys := dict "machines" "kubernetes.io/hostname" "zones" "topology.kubernetes.io/zone" -}}
{{- if or (ne $.Values.spread.machines "none") (ne $.Values.spread.zones "none") -}}
topologySpreadConstraints:
{{- range $domain, $how := $.Values.spread }}
{{- if ne $how "none" }}
  - topologyKey: {{ get $keys $domain }}
    maxSkew: 1
    whenUnsatisfiable: {{ eq $how "required" | ternary "DoNotSchedule" "ScheduleAnyway" }}
    nodeTaintsPolicy: Honor
    labelSelector:
      matchLabels:
        {{- $selector | nindent 8 }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}

{{/*
Liveness asks only that the process answers, which it does while it reads its disk or rebuilds a bucket. A process that is
silent has been replaced long before it is restarted, so there is no hurry.
*/}}
{{- define "lhstar.server" -}}
{{- $ := first . -}}
{{- $own := last . -}}
{{ include "lhstar.containerBasics" $ }}
resources:
  {{- toYaml $own.resources | nindent 2 }}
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
  {{- $fields := dict "POD_IP" "status.podIP" "POD_NAME" "metadata.name" "POD_UID" "metadata.uid" "MACHINE" "spec.nodeName" }}
  {{- $_ := set $fields "POD_INDEX" "metadata.labels['apps.kubernetes.io/pod-index']" }}
  {{- $_ := set $fields "ZONE" "metadata.labels['topology.kubernetes.io/zone']" }}
  {{- $used := dict "bucket" (list "POD_INDEX" "MACHINE" "ZONE") "coordinator" (list "POD_INDEX" "POD_UID") "gateway" (list "POD_NAME") }}
  {{- range prepend (get $used (index . 1)) "POD_IP" }}
  - name: {{ . }}
    valueFrom:
      fieldRef:
        fieldPath: {{ get $fields . }}
  {{- end }}
  {{- with $own.extraEnv }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{- define "lhstar.serverArgs" -}}
{{- $ := first . -}}
{{- $component := index . 1 -}}
{{- $name := include "lhstar.name" $ -}}
{{- $any := ternary "[::]" "0.0.0.0" $.Values.ipv6 -}}
- serve
- {{ $component }}
- --listen={{ $any }}:7700
- --metrics-listen={{ $any }}:7790
- --advertise=$(POD_IP)
- --coordinators={{ $name }}-coordinator-0:7700,{{ $name }}-coordinator-1:7700,{{ $name }}-coordinator-2:7700
- --keys=/etc/lhstar/keys
- --log-level={{ $.Values.logLevel }}
{{- if $.Values.tls.enabled }}
- --tls-dir=/etc/lhstar/tls
{{- end }}
{{- if and $.Values.tokens.enabled (ne $component "coordinator") }}
- --tokens=/etc/lhstar/tokens/tokens
{{- end }}
{{- if not (and $.Values.tls.enabled $.Values.tokens.enabled) }}
- --insecure
{{- end }}
{{- range (last .).extraArgs }}
- {{ . | quote }}
{{- end }}
{{- end }}

{{/* A coordinator sees its own signing key and no other, since two of them make a decision. */}}
{{- define "lhstar.secretMounts" -}}
{{- $ := first . -}}
{{- $isCoordinator := eq (index . 1) "coordinator" -}}
- name: keys
  mountPath: /etc/lhstar/keys
  readOnly: true
  {{- if $isCoordinator }}
  subPathExpr: for-$(POD_INDEX)
  {{- end }}
{{- if $.Values.tls.enabled }}
- { name: tls, mountPath: /etc/lhstar/tls, readOnly: true }
{{- end }}
{{- if and $.Values.tokens.enabled (not $isCoordinator) }}
- { name: tokens, mountPath: /etc/lhstar/tokens, readOnly: true }
{{- end }}
{{- end }}

{{- define "lhstar.secretVolumes" -}}
{{- $ := first . -}}
{{- $isCoordinator := eq (index . 1) "coordinator" -}}
- name: keys
  secret:
    secretName: {{ include "lhstar.keysSecret" $ | quote }}
    defaultMode: 288
    items:
      {{- range $replica := until 3 }}
      {{- if $isCoordinator }}
      - { key: coordinator-{{ $replica }}.key, path: for-{{ $replica }}/coordinator-{{ $replica }}.key }
      {{- range until 3 }}
      - { key: coordinator-{{ . }}.pub, path: for-{{ $replica }}/coordinator-{{ . }}.pub }
      {{- end }}
      {{- else }}
      - { key: coordinator-{{ $replica }}.pub, path: coordinator-{{ $replica }}.pub }
      {{- end }}
      {{- end }}
{{- if $.Values.tls.enabled }}
- name: tls
  secret:
    secretName: {{ include "lhstar.tlsSecret" $ | quote }}
    defaultMode: 288
{{- end }}
{{- if and $.Values.tokens.enabled (not $isCoordinator) }}
- name: tokens
  secret:
    secretName: {{ include "lhstar.tokensSecret" $ | quote }}
    defaultMode: 288
    items:
      - { key: tokens, path: tokens }
{{- end }}
{{- end }}

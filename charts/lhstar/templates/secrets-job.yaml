{{- /* Random values in a template would change with every `helm template`, so a hook draws them in the cluster, once. */ -}}
{{- $name := include "lhstar.name" . }}
{{- $args := list }}
{{- $secrets := list }}
{{- if not .Values.signingKeys.existingSecret }}
{{- $args = append $args "--signing-keys" }}
{{- $secrets = append $secrets "keys" }}
{{- end }}
{{- if and .Values.tls.enabled (not .Values.tls.existingSecret) (not .Values.tls.certManager.enabled) }}
{{- $args = concat $args (list "--certificates" (printf "--hosts=%s" (include "lhstar.hosts" .))) }}
{{- $secrets = concat $secrets (list "ca" "tls") }}
{{- end }}
{{- if and .Values.tokens.enabled (not .Values.tokens.existingSecret) }}
{{- $args = append $args "--admin-token" }}
{{- $secrets = append $secrets "tokens" }}
{{- end }}
{{- define "lhstar.hookMetadata" -}}
{{ include "lhstar.metadata" (list (first .) "secrets" "secrets") }}
annotations:
  helm.sh/hook: pre-install,pre-upgrade
  helm.sh/hook-weight: {{ last . | quote }}
  helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
{{- end }}
{{- if $secrets }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "lhstar.hookMetadata" (list . -1) | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "lhstar.hookMetadata" (list . -1) | nindent 2 }}
rules:
  - apiGroups: [""]
    resources: [secrets]
    resourceNames:
      {{- range $secrets }}
      - {{ $name }}-{{ . }}
      {{- end }}
    verbs: [get, update, patch, create]
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [{{ $name }}-state]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "lhstar.hookMetadata" (list . 0) | nindent 2 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-secrets }
subjects:
  - { kind: ServiceAccount, name: {{ $name }}-secrets, namespace: {{ .Release.Namespace | quote }} }
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "lhstar.hookMetadata" (list . 1) | nindent 2 }}
spec:
  backoffLimit: 2
  ttlSecondsAfterFinished: 600
  template:
    metadata:
      labels:
        {{- include "lhstar.labels" (list . "secrets") | nindent 8 }}
    spec:
      restartPolicy: Never
      serviceAccountName: {{ $name }}-secrets
      {{- include "lhstar.podBasics" (list . .Values.coordinators) | nindent 6 }}
      containers:
        - name: secrets
          {{- include "lhstar.containerBasics" . | nindent 10 }}
          args:
            {{- concat (list "kubernetes-secrets" $name) $args | toYaml | nindent 12 }}
          resources:
            {{- toYaml .Values.coordinators.resources | nindent 12 }}
{{- end }}

{{- $name := include "lhstar.name" . }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "lhstar.metadata" (list . "coordinator" "coordinator") | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "lhstar.metadata" (list . "coordinator" "coordinator") | nindent 2 }}
rules:
  # It is created by a patch, to which the name applies. A plain create of any name stays forbidden.
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [{{ $name }}-state]
    verbs: [get, update, patch, create]
  - apiGroups: [apps]
    resources: [statefulsets/scale]
    resourceNames: [{{ $name }}-bucket]
    verbs: [get, update]
  # To replace one that is outvoted.
  - apiGroups: [""]
    resources: [pods]
    resourceNames: [{{ $name }}-coordinator-0, {{ $name }}-coordinator-1, {{ $name }}-coordinator-2]
    verbs: [delete]
  # To tell why a bucket pod does not start.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "lhstar.metadata" (list . "coordinator" "coordinator") | nindent 2 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-coordinator }
subjects:
  - { kind: ServiceAccount, name: {{ $name }}-coordinator, namespace: {{ .Release.Namespace | quote }} }

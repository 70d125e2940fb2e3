{{- if .Values.disruptionBudgets.enabled }}
{{- range list "bucket" "coordinator" "gateway" }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "lhstar.metadata" (list $ . .) | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "lhstar.selector" (list $ .) | nindent 6 }}
{{- end }}
{{- end }}

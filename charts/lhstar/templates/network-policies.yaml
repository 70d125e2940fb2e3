{{- if .Values.networkPolicy.enabled }}
{{- range $component := list "bucket" "coordinator" "gateway" }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "lhstar.metadata" (list $ . .) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "lhstar.selector" (list $ .) | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 7700 }{{ if eq . "gateway" }}, { port: 7780 }{{ end }}]
      from:
        - podSelector:
            matchLabels:
              {{- include "lhstar.selector" (list $ "") | nindent 14 }}
        {{- if and (ne . "coordinator") $.Values.networkPolicy.clients }}
        {{- toYaml $.Values.networkPolicy.clients | nindent 8 }}
        {{- end }}
    {{- /* A rule with an empty `from` would let everybody in. */}}
    {{- with $.Values.networkPolicy.monitoring }}
    - ports: [{ port: 7790 }]
      from:
        {{- toYaml . | nindent 8 }}
    {{- end }}
{{- end }}
{{- end }}

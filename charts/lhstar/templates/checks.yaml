{{- /* What values.schema.json cannot say. */ -}}
{{- with .Values }}
{{- if and .tokens.enabled (not .tls.enabled) }}
{{- fail "tokens are sent only over TLS: set tokens.enabled=false too, or keep tls.enabled" }}
{{- end }}
{{- if and (not .tls.enabled) (or .tls.existingSecret .tls.publicSecret .tls.certManager.enabled) }}
{{- fail "a certificate is named, but tls.enabled is false" }}
{{- end }}
{{- if and .tls.existingSecret .tls.certManager.enabled }}
{{- fail "give either tls.existingSecret or tls.certManager" }}
{{- end }}
{{- if gt (int .scaling.minPods) (int .scaling.maxPods) }}
{{- fail "scaling.minPods is above scaling.maxPods" }}
{{- end }}
{{- $scheme := .table.scheme | default "rs" }}
{{- if and (ne $scheme "rs") (ne (int .table.parity) 1) }}
{{- fail (printf "table.scheme %s survives one loss, so table.parity must be 1" $scheme) }}
{{- end }}
{{- if and (eq $scheme "group") (le (int .scaling.maxPods) (int .table.groupSize)) }}
{{- fail (printf "table.scheme group with table.groupSize %d needs scaling.maxPods of %d or more" (int .table.groupSize) (add1 .table.groupSize)) }}
{{- end }}
{{- if le (int .scaling.maxPods) (int .table.parity) }}
{{- fail (printf "table.parity %d needs scaling.maxPods of %d or more" (int .table.parity) (add1 .table.parity)) }}
{{- end }}
{{- if not (or .buckets.memoryBudget (dig "limits" "memory" "" (.buckets.resources | default dict))) }}
{{- fail "set buckets.resources.limits.memory or buckets.memoryBudget, or each pod would count on half of its machine's memory" }}
{{- end }}
{{- end }}

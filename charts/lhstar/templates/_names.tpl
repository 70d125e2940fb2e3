{{/* At most 40 characters, so that the labels that a StatefulSet derives from NAME-coordinator stay valid. */}}
{{- define "lhstar.name" -}}
{{- $derived := ternary .Release.Name (printf "%s-lhstar" .Release.Name) (contains "lhstar" .Release.Name) -}}
{{- $name := .Values.fullnameOverride | default $derived -}}
{{- if or (gt (len $name) 40) (not (regexMatch "^[a-z]([-a-z0-9]*[a-z0-9])?$" $name)) -}}
{{- fail (printf "%q cannot start the objects' names: set fullnameOverride to at most 40 lower-case letters, digits and dashes, the first a letter" $name) -}}
{{- end -}}
{{- $name -}}
{{- end }}

{{/* These two take a list: the root context, and a component or "". */}}
{{- define "lhstar.selector" -}}
app.kubernetes.io/name: lhstar
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
{{- with last . }}
app.kubernetes.io/component: {{ . }}
{{- end }}
{{- end }}

{{- define "lhstar.labels" -}}
{{- $ := first . -}}
{{ include "lhstar.selector" . }}
app.kubernetes.io/version: {{ $.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $.Release.Service }}
helm.sh/chart: {{ printf "%s-%s" $.Chart.Name $.Chart.Version | replace "+" "_" }}
{{- end }}

{{/* Takes a list: the root context, the name's suffix, and the component. Labels come last, so more may follow. */}}
{{- define "lhstar.metadata" -}}
{{- $ := first . -}}
name: {{ include "lhstar.name" $ }}{{ with index . 1 }}-{{ . }}{{ end }}
namespace: {{ $.Release.Namespace | quote }}
labels:
  {{- include "lhstar.labels" (list $ (last .)) | nindent 2 }}
{{- end }}

{{- define "lhstar.keysSecret" -}}
{{ .Values.signingKeys.existingSecret | default (printf "%s-keys" (include "lhstar.name" .)) }}
{{- end }}

{{/* cert-manager's has a name of its own, so that it never writes over the generated one. */}}
{{- define "lhstar.tlsSecret" -}}
{{- $suffix := ternary "issued-tls" "tls" .Values.tls.certManager.enabled -}}
{{ .Values.tls.existingSecret | default (printf "%s-%s" (include "lhstar.name" .) $suffix) }}
{{- end }}

{{- define "lhstar.tokensSecret" -}}
{{ .Values.tokens.existingSecret | default (printf "%s-tokens" (include "lhstar.name" .)) }}
{{- end }}

{{/* The names by which clients reach the gateways, with commas between them. */}}
{{- define "lhstar.hosts" -}}
{{- $name := include "lhstar.name" . -}}
{{- $inNamespace := printf "%s.%s" $name .Release.Namespace -}}
{{- $own := list $name $inNamespace (printf "%s.svc" $inNamespace) (printf "%s.svc.%s" $inNamespace .Values.clusterDomain) -}}
{{ concat $own .Values.tls.extraHosts | join "," }}
{{- end }}

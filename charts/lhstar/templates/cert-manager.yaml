{{- if .Values.tls.certManager.enabled }}
{{- $name := include "lhstar.name" . }}
{{- $hosts := concat (list "lhstar.internal" "localhost" "127.0.0.1") (include "lhstar.hosts" . | splitList ",") }}
{{- $address := "^[0-9.]+$|:" }}
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "lhstar.metadata" (list . "tls" "") | nindent 2 }}
spec:
  secretName: {{ include "lhstar.tlsSecret" . }}
  usages: [digital signature, key encipherment, server auth, client auth]
  dnsNames:
    {{- range $hosts }}{{ if not (regexMatch $address .) }}
    - {{ . | quote }}
    {{- end }}{{ end }}
  ipAddresses:
    {{- range $hosts }}{{ if regexMatch $address . }}
    - {{ . | quote }}
    {{- end }}{{ end }}
  issuerRef:
    {{- .Values.tls.certManager.issuerRef | default (dict "name" (printf "%s-ca" $name)) | toYaml | nindent 4 }}
{{- if not .Values.tls.certManager.issuerRef }}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "lhstar.metadata" (list . "root" "") | nindent 2 }}
spec:
  selfSigned: {}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "lhstar.metadata" (list . "ca" "") | nindent 2 }}
spec:
  isCA: true
  commonName: {{ $name }} CA
  secretName: {{ $name }}-issued-ca
  duration: 87600h
  # With a new key, pods would refuse each other until all had the renewed bundle.
  privateKey: { rotationPolicy: Never }
  issuerRef: { name: {{ $name }}-root }
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "lhstar.metadata" (list . "ca" "") | nindent 2 }}
spec:
  ca: { secretName: {{ $name }}-issued-ca }
{{- end }}
{{- end }}

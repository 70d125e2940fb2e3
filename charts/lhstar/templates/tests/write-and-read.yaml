apiVersion: v1
kind: Pod
metadata:
  {{- include "lhstar.metadata" (list . "test" "test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  {{- include "lhstar.podBasics" (list . .Values.gateways) | nindent 2 }}
  containers:
    - name: test
      {{- include "lhstar.containerBasics" . | nindent 6 }}
      resources:
        {{- toYaml .Values.gateways.resources | nindent 8 }}
      command:
        - sh
        - -ec
        - |
          key="helm-test/$POD_UID"
          lhstar put "$key" written --ttl 10m
          value=`lhstar get "$key"`
          test "$value" = written
          lhstar del "$key"
          lhstar status || true
      env:
        - name: POD_UID
          valueFrom: { fieldRef: { fieldPath: metadata.uid } }
        - { name: LHSTAR_ENDPOINT, value: "{{ include "lhstar.name" . }}:{{ int .Values.gateways.service.port }}" }
        {{- if .Values.tokens.enabled }}
        - name: LHSTAR_TOKEN
          valueFrom: { secretKeyRef: { name: {{ include "lhstar.tokensSecret" . | quote }}, key: admin } }
        {{- end }}
        {{- if .Values.tls.enabled }}
        - { name: LHSTAR_TLS_CA, value: /etc/lhstar/tls/ca.crt }
        - { name: LHSTAR_TLS_SERVER_NAME, value: lhstar.internal }
      volumeMounts:
        - { name: tls, mountPath: /etc/lhstar/tls, readOnly: true }
  volumes:
    - name: tls
      secret:
        secretName: {{ include "lhstar.tlsSecret" . | quote }}
        items: [{ key: ca.crt, path: ca.crt }]
        {{- end }}

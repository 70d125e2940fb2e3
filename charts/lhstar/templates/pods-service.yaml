# The StatefulSets need one. The processes find each other without it.
apiVersion: v1
kind: Service
metadata:
  {{- include "lhstar.metadata" (list . "pods" "") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "lhstar.selector" (list . "") | nindent 4 }}
  ports:
    - { name: tcp-grpc, port: 7700, targetPort: grpc }

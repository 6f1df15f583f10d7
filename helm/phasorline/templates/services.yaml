{{- range $component := list "ingestion" "calibration" "estimation" }}
{{- $own := get $.Values $component }}
---
# One address, for gateways and for clients outside the cluster. It balances connections.
apiVersion: v1
kind: Service
metadata:
  {{- include "phasorline.metadata" (list $ $component) | nindent 2 }}
  annotations: {{ toJson $own.service.annotations }}
spec:
  type: {{ $own.service.type }}
  selector:
    {{- include "phasorline.componentSelector" (list $ $component) | nindent 4 }}
  ports:
    - name: grpc
      port: 50051
      targetPort: grpc
      appProtocol: {{ $.Values.security.insecure | ternary "grpc" "tls" }}
---
# Every ready replica's address, so that a client can balance calls.
apiVersion: v1
kind: Service
metadata:
  {{- include "phasorline.metadata" (list $ $component "headless") | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "phasorline.componentSelector" (list $ $component) | nindent 4 }}
  ports:
    - name: grpc
      port: 50051
      targetPort: grpc
      appProtocol: {{ $.Values.security.insecure | ternary "grpc" "tls" }}
    - {name: metrics, port: 9464, targetPort: metrics}
{{- end }}

{{- range $component := list "ingestion" "calibration" "estimation" }}
{{- $own := get $.Values $component }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "phasorline.metadata" (list $ $component) | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "phasorline.componentSelector" (list $ $component) | nindent 6 }}
{{- if $own.autoscaling.enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "phasorline.metadata" (list $ $component) | nindent 2 }}
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: {{ include "phasorline.name" $ }}-{{ $component }}
  minReplicas: {{ $own.replicas }}
  maxReplicas: {{ max $own.replicas $own.autoscaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ $own.autoscaling.targetCpuPercent }}}
  {{- /* Each change moves partitions, so changes are to be few. */}}
  behavior:
    scaleUp: {stabilizationWindowSeconds: 120}
    scaleDown:
      stabilizationWindowSeconds: 900
      policies: [{type: Pods, value: 1, periodSeconds: 300}]
{{- end }}
{{- end }}

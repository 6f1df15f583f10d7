{{- if not .Values.redis.urlSecret }}
{{- $name := printf "%s-redis" (include "phasorline.name" .) }}
{{- $selector := include "phasorline.componentSelector" (list . "redis") }}
{{- $password := include "phasorline.kept" (list . "redis" "password") | default (randAlphaNum 32) }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "phasorline.metadata" (list . "redis") | nindent 2 }}
stringData:
  password: {{ quote $password }}
  url: redis://:{{ $password }}@{{ $name }}.{{ .Release.Namespace }}.svc:6379
  redis.conf: |
    requirepass {{ $password }}
    dir /data
    appendonly yes
    maxmemory 128mb
    maxmemory-policy volatile-ttl
---
apiVersion: v1
kind: Service
metadata:
  {{- include "phasorline.metadata" (list . "redis") | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- $selector | nindent 4 }}
  ports:
    - {name: redis, port: 6379}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "phasorline.metadata" (list . "redis") | nindent 2 }}
spec:
  serviceName: {{ $name }}
  replicas: 1
  selector:
    matchLabels:
      {{- $selector | nindent 6 }}
  template:
    metadata:
      labels:
        {{- $selector | nindent 8 }}
    spec:
      {{- include "phasorline.pod" (list . 999) | nindent 6 }}
      containers:
        - name: redis
          image: {{ quote .Values.redis.trial.image }}
          command: [redis-server, /etc/redis/redis.conf]
          ports:
            - {name: redis, containerPort: 6379}
          readinessProbe:
            tcpSocket: {port: redis}
            periodSeconds: 2
          resources: {{ toJson .Values.redis.trial.resources }}
          {{- include "phasorline.containerSecurity" . | nindent 10 }}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: settings, mountPath: /etc/redis, readOnly: true}
      volumes:
        - name: settings
          secret: {secretName: {{ $name }}, defaultMode: 288}  # 0440
  {{- include "phasorline.claim" .Values.redis.trial | nindent 2 }}
{{- end }}

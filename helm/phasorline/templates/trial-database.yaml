{{- if not .Values.database.urlSecret }}
{{- $name := printf "%s-database" (include "phasorline.name" .) }}
{{- $selector := include "phasorline.componentSelector" (list . "database") }}
{{- $password := include "phasorline.kept" (list . "database" "password") | default (randAlphaNum 32) }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "phasorline.metadata" (list . "database") | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep  # as the volume is, which knows no other password
stringData:
  password: {{ quote $password }}
  url: postgresql://phasorline:{{ $password }}@{{ $name }}.{{ .Release.Namespace }}.svc:5432/phasorline
---
apiVersion: v1
kind: Service
metadata:
  {{- include "phasorline.metadata" (list . "database") | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- $selector | nindent 4 }}
  ports:
    - {name: postgresql, port: 5432}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "phasorline.metadata" (list . "database") | nindent 2 }}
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
      {{- include "phasorline.pod" (list . 70) | nindent 6 }}
      terminationGracePeriodSeconds: 60
      containers:
        - name: postgresql
          image: {{ quote .Values.database.trial.image }}
          args:
            {{- /* An acknowledged frame rests on the first two. */}}
            - --fsync=on
            - --synchronous_commit=on
            - --max_connections=320
            - --max_wal_size=4GB
            - --shared_buffers=256MB
          env:
            - {name: PGDATA, value: /var/lib/postgresql/data/phasorline}
            - {name: POSTGRES_USER, value: phasorline}
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef: {name: {{ $name }}, key: password}
          ports:
            - {name: postgresql, containerPort: 5432}
          readinessProbe:
            exec: {command: [pg_isready, --host=127.0.0.1, --username=phasorline]}
            periodSeconds: 2
          resources: {{ toJson .Values.database.trial.resources }}
          {{- include "phasorline.containerSecurity" . | nindent 10 }}
          volumeMounts:
            - {name: data, mountPath: /var/lib/postgresql/data}
            - {name: run, mountPath: /var/run/postgresql}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: run, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
  {{- include "phasorline.claim" .Values.database.trial | nindent 2 }}
{{- end }}

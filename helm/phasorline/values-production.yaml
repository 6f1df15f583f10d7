# Outside stores, existing secrets and mutual TLS. Copy it, and put in your own names and networks.

image:
  repository: phasorline

ingestion:
  replicas: 3
  autoscaling: {maxReplicas: 16}
  resources:
    requests: {cpu: 600m, memory: 1Gi}

estimation:
  replicas: 3
  autoscaling: {maxReplicas: 12}

security:
  tlsSecret: phasorline-tls
  usersSecret: phasorline-users
  mutualTls: true

database:
  # postgresql://USER:PASSWORD@HOST/NAME?sslmode=verify-full&sslrootcert=/etc/phasorline/database/ca.crt
  urlSecret: phasorline-database
  caSecret: phasorline-database-ca

redis:
  # rediss+sentinel://:PASSWORD@HOST,HOST,HOST/MASTER?ssl_ca_certs=/etc/phasorline/redis/ca.crt
  # with &sentinel_password=PASSWORD if the Sentinels have one
  urlSecret: phasorline-redis
  caSecret: phasorline-redis-ca

networkPolicy:
  clients:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: ems}
  stores:
    - to: [{ipBlock: {cidr: 192.0.2.0/24}}]
      ports: [{port: 5432}, {port: 6379}, {port: 26379}]
  sources:
    - to: [{ipBlock: {cidr: 198.51.100.0/24}}]
      ports: [{port: 4712}]

monitoring:
  serviceMonitor: true
  alertRules: true
  dashboard: true

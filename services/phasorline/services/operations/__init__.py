"""What those who run the services need: probes, metrics, logs and backups."""

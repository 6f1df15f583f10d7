# docs/runbook.md says what to do about each.
groups:
  - name: phasorline
    rules:
      - alert: PhasorlineServiceDown
        expr: >-
          max by (namespace, component) (phasorline_ready) == 0
          or absent(phasorline_ready{component="ingestion"})
          or absent(phasorline_ready{component="calibration"})
          or absent(phasorline_ready{component="estimation"})
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No replica of {{ $labels.component }} is ready."}
      - alert: PhasorlinePartitionsUnheld
        expr: sum by (namespace, component) (phasorline_partitions_held) < 32
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Some lines have no replica of {{ $labels.component }}."}
      - alert: PhasorlineDatabaseDown
        expr: min by (namespace) (phasorline_store_up{store="database"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: A replica cannot write to PostgreSQL.}
      - alert: PhasorlineRedisDown
        expr: min by (namespace) (phasorline_store_up{store="redis"}) == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: A replica works without Redis.}
      - alert: PhasorlineLagging
        expr: max by (namespace, component) (phasorline_lag_seconds) > 15
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.component }} is over 15 s behind."}
      - alert: PhasorlineOverloaded
        expr: sum by (namespace) (rate(phasorline_failed_calls_total{code="RESOURCE_EXHAUSTED"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Calls are refused for lack of room.}
      - alert: PhasorlineFramesDropped
        expr: >-
          sum by (namespace, cause) (rate(phasorline_frames_dropped_total[5m]))
          > on (namespace) group_left 0.05 * sum by (namespace) (rate(phasorline_frames_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 5 % of frames are dropped as {{ $labels.cause }}."}
      - alert: PhasorlineSourcesDown
        expr: sum by (namespace) (phasorline_sources{state="down"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Sources that send nothing usable: {{ $value }}."}
      - alert: PhasorlineLinesStale
        expr: max by (namespace) (phasorline_lines{status="stale"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Lines with no current estimate: {{ $value }}."}
      - alert: PhasorlineDrift
        expr: max by (namespace) (phasorline_lines{status="drift"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Lines whose instruments have drifted: {{ $value }}."}
      - alert: PhasorlineCalibrationOld
        expr: max by (namespace) (phasorline_calibration_age_seconds) > 180 * 86400
        for: 1h
        labels: {severity: info}
        annotations: {summary: A line was last calibrated over 180 days ago.}
      - alert: PhasorlineLineFailing
        expr: sum by (namespace, component) (increase(phasorline_line_failures_total[10m])) > 0
        labels: {severity: warning}
        annotations: {summary: "A line fails in {{ $labels.component }}."}

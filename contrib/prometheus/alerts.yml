# This file has Prometheus alert rules for the metrics that perp-metrics writes.
groups:
  - name: perp
    rules:
      - alert: PerpServiceNotReady
        expr: sum without (state) (perp_service_state{state=~"waiting|starting|resetting|backoff|failed"}) > 0
        for: 5m
        annotations:
          summary: "{{ $labels.service }} on {{ $labels.instance }} is not ready; 'perpctl status' says why"
      - alert: PerpServiceRestarting
        expr: increase(perp_service_restarts_total[15m]) > 5
        annotations:
          summary: "{{ $labels.service }} on {{ $labels.instance }} keeps restarting"
      - alert: PerpDaemonDown
        expr: perp_daemon_up == 0
        for: 2m
        annotations:
          summary: "perpd on {{ $labels.instance }} does not answer"

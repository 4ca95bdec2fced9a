# Run with: promtool test rules prometheus-rules.test.yml
# Each rule must stay quiet at first, and then fire.
rule_files: [prometheus-rules.yml]
tests:
  - interval: 1m
    input_series:
      - series: up{job="conclave"}
        values: 1x9 0x20
    alert_rule_test:
      - {alertname: ConclaveDown, eval_time: 11m, exp_alerts: []}
      - alertname: ConclaveDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {job: conclave, severity: critical}
            exp_annotations:
              summary: The server is down, or does not answer.
              description: See why with `journalctl -u conclave-server`, and start it.

  - interval: 1m
    input_series:
      - series: conclave_healthy{job="conclave"}
        values: 1x9 0x20
    alert_rule_test:
      - {alertname: ConclaveUnhealthy, eval_time: 11m, exp_alerts: []}
      - alertname: ConclaveUnhealthy
        eval_time: 13m
        exp_alerts:
          - exp_labels: {job: conclave, severity: critical}
            exp_annotations:
              summary: The server is in maintenance, or cannot write.
              description: Run `conclavectl doctor`.

  - interval: 1m
    input_series:
      - series: conclave_failed_checks{job="conclave"}
        values: 0x9 1x20
    alert_rule_test:
      - {alertname: ConclaveCheckFails, eval_time: 14m, exp_alerts: []}
      - alertname: ConclaveCheckFails
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: conclave, severity: critical}
            exp_annotations:
              summary: One of the checks of `conclavectl doctor` fails.
              description: Run `conclavectl status`, which gives the cause and the remedy.

  - interval: 1m
    input_series:
      - series: conclave_http_requests_total{job="conclave", status="200"}
        values: 0+100x60
      - series: conclave_http_requests_total{job="conclave", status="503"}
        values: 0+1x29 30+50x30
    alert_rule_test:
      - {alertname: ConclaveErrors, eval_time: 29m, exp_alerts: []}
      - alertname: ConclaveErrors
        eval_time: 45m
        exp_alerts:
          - exp_labels: {job: conclave, severity: warning}
            exp_annotations:
              summary: More than 5% of the requests fail.
              description: Look at `conclavectl top` and the server log.

  - interval: 1m
    input_series:
      - series: conclave_writer_queue{job="conclave"}
        values: 0 900 900 0x6 900x20
    alert_rule_test:
      - {alertname: ConclaveWriterBehind, eval_time: 3m, exp_alerts: []}
      - alertname: ConclaveWriterBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: conclave, severity: warning}
            exp_annotations:
              summary: Writes are piling up.
              description: See who is behind it with `conclavectl top`, and check the disk.

  - interval: 1m
    input_series:
      - series: conclave_disk_low{job="conclave"}
        values: 0x9 1x20
    alert_rule_test:
      - {alertname: ConclaveDiskLow, eval_time: 14m, exp_alerts: []}
      - alertname: ConclaveDiskLow
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: conclave, severity: warning}
            exp_annotations:
              summary: The disk is nearly full.
              description: See what takes the space with `conclavectl usage`.

  - interval: 1m
    input_series:
      - series: conclave_disk_full{job="conclave"}
        values: 0x9 1x20
    alert_rule_test:
      - {alertname: ConclaveDiskFull, eval_time: 9m, exp_alerts: []}
      - alertname: ConclaveDiskFull
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: conclave, severity: critical}
            exp_annotations:
              summary: The disk is full, and messages are refused.
              description: Free some space. `conclavectl usage` shows what takes it.

  - interval: 1m
    input_series:
      - series: conclave_disk_full_timestamp_seconds{job="conclave"}
        values: 0x4 2000000x4 900000x20
    alert_rule_test:
      - {alertname: ConclaveDiskFilling, eval_time: 3m, exp_alerts: []}
      - {alertname: ConclaveDiskFilling, eval_time: 8m, exp_alerts: []}
      - alertname: ConclaveDiskFilling
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: conclave, severity: warning}
            exp_annotations:
              summary: At the present rate, the disk will be full within two weeks.
              description: See what takes the space with `conclavectl usage`.

  - interval: 1m
    input_series:
      - series: conclave_backup_failing{job="conclave"}
        values: 0x9 1x30
    alert_rule_test:
      - {alertname: ConclaveBackupFailing, eval_time: 24m, exp_alerts: []}
      - alertname: ConclaveBackupFailing
        eval_time: 26m
        exp_alerts:
          - exp_labels: {job: conclave, severity: critical}
            exp_annotations:
              summary: The last backup failed.
              description: Run `conclavectl status` for the cause.

  - interval: 1m
    input_series:
      - series: conclave_last_backup_timestamp_seconds{job="conclave"}
        values: 600x3100
    alert_rule_test:
      - {alertname: ConclaveBackupOld, eval_time: 48h, exp_alerts: []}
      - alertname: ConclaveBackupOld
        eval_time: 50h
        exp_alerts:
          - exp_labels: {job: conclave, severity: warning}
            exp_annotations:
              summary: There is no backup from the last two days.
              description: Run `conclavectl backup create`, and set backup_interval.

  - interval: 1m
    input_series:
      - series: conclave_push_failing{job="conclave"}
        values: 0x9 1x20
    alert_rule_test:
      - {alertname: ConclavePushFailing, eval_time: 9m, exp_alerts: []}
      - alertname: ConclavePushFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: conclave, severity: critical}
            exp_annotations:
              summary: The last push of a backup failed.
              description: Run `conclavectl status` for the cause.

  - interval: 1m
    input_series:
      - series: conclave_push_overdue{job="conclave"}
        values: 0x9 1x20
    alert_rule_test:
      - {alertname: ConclavePushOverdue, eval_time: 9m, exp_alerts: []}
      - alertname: ConclavePushOverdue
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: conclave, severity: warning}
            exp_annotations:
              summary: Backups are no longer being pushed.
              description: See `systemctl status conclave-push.timer`.

  - interval: 1m
    input_series:
      - series: conclave_certificate_trouble{job="conclave"}
        values: 0x9 1x30
    alert_rule_test:
      - {alertname: ConclaveCertificate, eval_time: 24m, exp_alerts: []}
      - alertname: ConclaveCertificate
        eval_time: 26m
        exp_alerts:
          - exp_labels: {job: conclave, severity: warning}
            exp_annotations:
              summary: The TLS certificate is near its end, or cannot be renewed.
              description: Run `conclavectl status` for the cause.

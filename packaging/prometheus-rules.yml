# Alert rules for a Conclave server that Prometheus scrapes as the job "conclave".
groups:
  - name: conclave
    rules:
      - alert: ConclaveDown
        expr: up{job="conclave"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The server is down, or does not answer.
          description: See why with `journalctl -u conclave-server`, and start it.

      - alert: ConclaveUnhealthy
        expr: conclave_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The server is in maintenance, or cannot write.
          description: Run `conclavectl doctor`.

      - alert: ConclaveCheckFails
        expr: conclave_failed_checks > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: One of the checks of `conclavectl doctor` fails.
          description: Run `conclavectl status`, which gives the cause and the remedy.

      - alert: ConclaveErrors
        expr: >-
          sum by (job, instance) (rate(conclave_http_requests_total{status=~"5.."}[10m]))
          / sum by (job, instance) (rate(conclave_http_requests_total[10m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than 5% of the requests fail.
          description: Look at `conclavectl top` and the server log.

      - alert: ConclaveWriterBehind
        expr: min_over_time(conclave_writer_queue[5m]) > 500
        labels: {severity: warning}
        annotations:
          summary: Writes are piling up.
          description: See who is behind it with `conclavectl top`, and check the disk.

      - alert: ConclaveDiskLow
        expr: conclave_disk_low == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The disk is nearly full.
          description: See what takes the space with `conclavectl usage`.

      - alert: ConclaveDiskFull
        expr: conclave_disk_full == 1
        labels: {severity: critical}
        annotations:
          summary: The disk is full, and messages are refused.
          description: Free some space. `conclavectl usage` shows what takes it.

      - alert: ConclaveDiskFilling
        expr: >-
          conclave_disk_full_timestamp_seconds > 0
          and conclave_disk_full_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: At the present rate, the disk will be full within two weeks.
          description: See what takes the space with `conclavectl usage`.

      - alert: ConclaveBackupFailing
        expr: conclave_backup_failing == 1
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The last backup failed.
          description: Run `conclavectl status` for the cause.

      - alert: ConclaveBackupOld
        expr: time() - conclave_last_backup_timestamp_seconds > 2 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: There is no backup from the last two days.
          description: Run `conclavectl backup create`, and set backup_interval.

      - alert: ConclavePushFailing
        expr: conclave_push_failing == 1
        labels: {severity: critical}
        annotations:
          summary: The last push of a backup failed.
          description: Run `conclavectl status` for the cause.

      - alert: ConclavePushOverdue
        expr: conclave_push_overdue == 1
        labels: {severity: warning}
        annotations:
          summary: Backups are no longer being pushed.
          description: See `systemctl status conclave-push.timer`.

      - alert: ConclaveCertificate
        expr: conclave_certificate_trouble == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The TLS certificate is near its end, or cannot be renewed.
          description: Run `conclavectl status` for the cause.

# `critical`: vehicles are affected now. `warning`: they will be, or a safeguard is gone.
# `secmace status` on the node gives the cause of each.
groups:
  - name: secmace
    rules:
      # A job named secmace…, or any target that gave our metrics in the last week.
      - alert: SecmaceNodeDown
        expr: up{job=~"secmace.*"} == 0 or (up == 0 and on (job, instance) last_over_time(secmace_database_up[1w]))
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer."}
      - alert: SecmaceNoNode
        expr: absent(secmace_database_up)
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "No node reports at all."}
      - alert: SecmaceNotReady
        expr: secmace_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.authority }} cannot issue on this replica."}
      - alert: SecmaceDatabaseDown
        expr: secmace_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The database does not answer."}
      - alert: SecmaceDatabaseUnwritable
        expr: secmace_condition{kind="database"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The database takes no writes."}
      - alert: SecmaceCommitsNotDurable
        expr: secmace_condition{kind="durability"} == 1
        labels: {severity: critical}
        annotations: {summary: "A crash can lose issued credentials."}
      - alert: SecmaceClockWrong
        expr: secmace_condition{kind="clock"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The clock is wrong."}
      - alert: SecmaceClockJumped
        expr: secmace_condition{kind="clock-jump"} == 1
        labels: {severity: warning}
        annotations: {summary: "The clock has jumped."}
      - alert: SecmaceClockUnconfirmed
        expr: secmace_condition{kind="clock-unconfirmed"} == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The clock jumped, or the node was stopped."}
      - alert: SecmaceClocksDisagree
        expr: secmace_condition{kind="clock-disputed"} == 1
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "A peer's clock differs from this node's."}
      - alert: SecmaceArchivedEarly
        expr: secmace_condition{kind="archived-early"} == 1
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.authority }} has archived tickets that have not ended."}
      - alert: SecmaceCrlOverdue
        expr: secmace_condition{kind="crl-overdue"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The CRL of {{ $labels.authority }} is overdue."}
      - alert: SecmaceCrlInFuture
        expr: secmace_condition{kind="crl-future"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The CRL of {{ $labels.authority }} is dated in the future."}
      # For the default SECMACE_CRL_INTERVAL, under which a CRL lasts 600 s.
      - alert: SecmaceCrlAgeing
        expr: secmace_crl_age_seconds > 240
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The CRL of {{ $labels.authority }} will soon expire."}
      - alert: SecmaceRevocationsUnrecovered
        expr: secmace_condition{kind="unrecovered"} == 1
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.authority }} was restored, and lacks later revocations."}
      - alert: SecmaceKeyLost
        expr: secmace_condition{kind="lost-key"} == 1
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.authority }} has lost a key in a restore."}
      - alert: SecmaceKeyCannotSign
        expr: secmace_condition{kind="key"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "A key that {{ $labels.authority }} needs cannot sign."}
      - alert: SecmaceCertificateNeeded
        expr: secmace_condition{kind="certificate"} == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.authority }} needs a new certificate from the root."}
      - alert: SecmaceRootEnding
        expr: secmace_condition{kind="root"} == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The root certificate needs a successor."}
      - alert: SecmaceNoTrustedPartner
        expr: secmace_condition{kind="trust"} == 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "No vehicle gets pseudonyms through {{ $labels.authority }}."}
      - alert: SecmaceOtherMakersPartner
        expr: secmace_condition{kind="partner"} == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.authority }} refuses a partner, or holds an overdue CRL for it."}
      - alert: SecmaceKindOfStation
        expr: secmace_condition{kind="kind"} == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.authority }} cannot serve a kind of station, or gives it to all."}
      - alert: SecmaceAuditLogBroken
        expr: secmace_condition{kind="audit"} == 1
        labels: {severity: critical}
        annotations: {summary: "The audit log is not what was written."}
      - alert: SecmaceDiskLow
        expr: secmace_condition{kind="disk"} == 1
        labels: {severity: warning}
        annotations: {summary: "The disk of the node's home is almost full."}
      - alert: SecmaceClosed
        expr: secmace_condition{kind="closed"} == 1
        labels: {severity: critical}
        annotations: {summary: "The node has gone back in time, and waits for secmace reopen."}
      - alert: SecmaceUnchecked
        expr: secmace_condition{kind="unchecked"} == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "No peer has answered since the node started."}
      - alert: SecmaceUpgrading
        expr: secmace_condition{kind="upgrading"} == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Replicas of the last release still serve."}
      - alert: SecmaceOnHold
        expr: secmace_condition{kind="hold"} == 1
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.authority }} is frozen after a restore."}
      - alert: SecmaceRedisDown
        expr: secmace_condition{kind="redis"} == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Redis does not answer."}
      - alert: SecmaceCeleryIdle
        expr: secmace_condition{kind="celery"} == 1
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "Celery runs no task, so serve does."}
      - alert: SecmaceSchedulerStopped
        expr: secmace_condition{kind="scheduler"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No scheduled task runs."}
      - alert: SecmacePeerFailing
        expr: secmace_condition{kind="peer"} == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A peer cannot be reached."}
      - alert: SecmaceBackupOld
        expr: secmace_condition{kind="backup"} == 1
        labels: {severity: warning}
        annotations: {summary: "The last backup is old."}
      - alert: SecmaceTaskStalled
        expr: secmace_task_age_seconds > 3 * secmace_task_interval_seconds + 60
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.task }} has stopped running."}
      - alert: SecmaceTaskFailing
        expr: secmace_task_failing == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.task }} keeps failing."}
      - alert: SecmaceCertificateEnding
        expr: secmace_certificate_expiry_timestamp_seconds - time() < 90 * 86400
        labels: {severity: warning}
        annotations: {summary: "The certificate of {{ $labels.authority }} ends within 90 days."}
      - alert: SecmaceCaseWaiting
        expr: secmace_cases{state="waiting"} > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "A case at {{ $labels.authority }} waits for another authority."}
      - alert: SecmaceFailingRequests
        expr: sum by (authority) (rate(secmace_requests_total{status=~"5.."}[5m])) > 0.1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.authority }} answers with errors."}

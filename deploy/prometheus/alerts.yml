groups:
  - name: secmace
    rules:
      - alert: SecmaceNotReady
        expr: secmace_ready == 0
        for: 1m
      - alert: SecmaceTaskStalled
        expr: secmace_task_age_seconds > 3 * secmace_task_interval_seconds + 60
        for: 2m
      - alert: SecmaceTaskFailing
        expr: secmace_task_failing == 1
        for: 10m
      # For the default SECMACE_CRL_INTERVAL, under which a CRL lasts 600 s.
      - alert: SecmaceCrlAgeing
        expr: secmace_crl_age_seconds > 240
        for: 1m
      - alert: SecmaceCertificateEnding
        expr: secmace_certificate_expiry_timestamp_seconds - time() < 90 * 86400
      - alert: SecmaceCaseWaiting
        expr: secmace_cases{state="waiting"} > 0
        for: 15m
      - alert: SecmaceFailingRequests
        expr: sum by (authority) (rate(secmace_requests_total{status=~"5.."}[5m])) > 0.1
        for: 5m

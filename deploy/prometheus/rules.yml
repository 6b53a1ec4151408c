# Is surveil still watching? Each rule has an entry in docs/runbook.md.
# Values that come from the store are the same on every instance, so they are taken once.
groups:
  - name: surveil
    rules:
      - alert: SurveilDown
        expr: absent(up{job="surveil"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No instance of surveil answers, so nothing is being watched.
          runbook: docs/runbook.md#surveildown

      - alert: SurveilScanOverdue
        expr: time() - max by (job, stream) (surveil_next_scan_timestamp_seconds) > 1800
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The scan of {{ $labels.stream }} is over half an hour late.
          runbook: docs/runbook.md#surveilscanoverdue

      - alert: SurveilScanFailing
        expr: sum by (job, stream) (increase(surveil_scan_failures_total[15m])) > 2
        labels: {severity: critical}
        annotations:
          summary: Scans of {{ $labels.stream }} keep failing.
          runbook: docs/runbook.md#surveilscanfailing

      - alert: SurveilDetectorFailing
        expr: sum by (job, stream) (increase(surveil_detector_faults_total[25h])) > 0
        labels: {severity: warning}
        annotations:
          summary: A scan of {{ $labels.stream }} went on without a detector that failed.
          runbook: docs/runbook.md#surveildetectorfailing

      - alert: SurveilStreamStale
        expr: >-
          max by (job, stream) (surveil_data_age_seconds)
          > 2 * max by (job, stream) (surveil_period_seconds) + 2 * 86400
          or max by (job, stream) (surveil_period_seconds)
          unless max by (job, stream) (surveil_data_age_seconds)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: There are no reports of {{ $labels.stream }} from the last two periods and two days.
          runbook: docs/runbook.md#surveilstreamstale

      - alert: SurveilLagGrowing
        expr: >-
          sum by (job) (surveil_consumer_lag_messages) > 1000
          and sum by (job) (surveil_consumer_lag_messages)
          >= sum by (job) (surveil_consumer_lag_messages offset 10m)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Reports arrive faster than surveil reads them.
          runbook: docs/runbook.md#surveillaggrowing

      - alert: SurveilSourceDown
        expr: surveil_source_up == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Reports from {{ $labels.source }} cannot be read or stored.
          runbook: docs/runbook.md#surveilsourcedown

      - alert: SurveilMessagesLost
        expr: time() - max by (job, change) (surveil_topic_changed_timestamp_seconds > 0) < 86400
        labels: {severity: warning}
        annotations:
          summary: The input topic was {{ $labels.change }}, so reports may be missing.
          runbook: docs/runbook.md#surveilmessageslost

      - alert: SurveilOutboxStuck
        expr: max by (job, sink) (surveil_outbox_age_seconds) > 900
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Events have waited over 15 minutes for the sink {{ $labels.sink }}.
          runbook: docs/runbook.md#surveiloutboxstuck

      - alert: SurveilStoreInTrouble
        expr: surveil_store_up == 0 or surveil_store_free_bytes < 500e6
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: The store cannot be read, or its disk has under 500 MB left.
          runbook: docs/runbook.md#surveilstoreintrouble

      - alert: SurveilReloadRefused
        expr: surveil_last_reload_successful == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The changed configuration was refused, and a restart may fail.
          runbook: docs/runbook.md#surveilreloadrefused

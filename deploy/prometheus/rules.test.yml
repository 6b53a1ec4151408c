# promtool test rules rules.test.yml. Each rule is quiet at the first time and fires at the second.
rule_files: [rules.yml]
evaluation_interval: 1m
tests:
  - name: one instance of two is enough
    interval: 1m
    input_series:
      - series: 'up{job="surveil", instance="a"}'
        values: 1x5 0x60
      - series: 'up{job="surveil", instance="b"}'
        values: 1x20 0x45
    alert_rule_test:
      - {alertname: SurveilDown, eval_time: 19m, exp_alerts: []}
      - alertname: SurveilDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No instance of surveil answers, so nothing is being watched.
              runbook: docs/runbook.md#surveildown

  - name: a scan that another instance has done is not overdue
    interval: 1m
    input_series:
      - series: 'surveil_next_scan_timestamp_seconds{job="surveil", instance="a", stream="flu"}'
        values: 0x90
      - series: 'surveil_next_scan_timestamp_seconds{job="surveil", instance="b", stream="flu"}'
        values: 1200x90
    alert_rule_test:
      - {alertname: SurveilScanOverdue, eval_time: 45m, exp_alerts: []}
      - alertname: SurveilScanOverdue
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: surveil, stream: flu, severity: critical}
            exp_annotations:
              summary: The scan of flu is over half an hour late.
              runbook: docs/runbook.md#surveilscanoverdue

  - name: one failure is tried again in silence
    interval: 1m
    input_series:
      - series: 'surveil_scan_failures_total{job="surveil", instance="a", stream="flu"}'
        values: 0x5 1x30 2+2x20
    alert_rule_test:
      - {alertname: SurveilScanFailing, eval_time: 20m, exp_alerts: []}
      - alertname: SurveilScanFailing
        eval_time: 45m
        exp_alerts:
          - exp_labels: {job: surveil, stream: flu, severity: critical}
            exp_annotations:
              summary: Scans of flu keep failing.
              runbook: docs/runbook.md#surveilscanfailing

  - name: one fault is enough
    interval: 1m
    input_series:
      - series: 'surveil_detector_faults_total{job="surveil", instance="a", stream="flu", fault="error"}'
        values: 0x20 1x20
    alert_rule_test:
      - {alertname: SurveilDetectorFailing, eval_time: 15m, exp_alerts: []}
      - alertname: SurveilDetectorFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: surveil, stream: flu, severity: warning}
            exp_annotations:
              summary: A scan of flu went on without a detector that failed.
              runbook: docs/runbook.md#surveildetectorfailing

  - name: a weekly stream may be ten days old
    interval: 1m
    input_series:
      - series: 'surveil_data_age_seconds{job="surveil", instance="a", stream="flu"}'
        values: 864000x90 1500000x90
      - series: 'surveil_period_seconds{job="surveil", instance="a", stream="flu"}'
        values: 604800x181
    alert_rule_test:
      - {alertname: SurveilStreamStale, eval_time: 80m, exp_alerts: []}
      - alertname: SurveilStreamStale
        eval_time: 170m
        exp_alerts:
          - exp_labels: {job: surveil, stream: flu, severity: warning}
            exp_annotations:
              summary: There are no reports of flu from the last two periods and two days.
              runbook: docs/runbook.md#surveilstreamstale

  - name: a stream that has never had a report is stale
    interval: 1m
    input_series:
      - series: 'surveil_period_seconds{job="surveil", instance="a", stream="flu"}'
        values: 604800x80
    alert_rule_test:
      - alertname: SurveilStreamStale
        eval_time: 70m
        exp_alerts:
          - exp_labels: {job: surveil, stream: flu, severity: warning}
            exp_annotations:
              summary: There are no reports of flu from the last two periods and two days.
              runbook: docs/runbook.md#surveilstreamstale

  - name: a backlog that shrinks is no fault
    interval: 1m
    input_series:
      - series: 'surveil_consumer_lag_messages{job="surveil", instance="a"}'
        values: 90000-1000x40 50000+1000x60
    alert_rule_test:
      - {alertname: SurveilLagGrowing, eval_time: 38m, exp_alerts: []}
      - alertname: SurveilLagGrowing
        eval_time: 80m
        exp_alerts:
          - exp_labels: {job: surveil, severity: warning}
            exp_annotations:
              summary: Reports arrive faster than surveil reads them.
              runbook: docs/runbook.md#surveillaggrowing

  - name: a broker may restart
    interval: 1m
    input_series:
      - series: 'surveil_source_up{job="surveil", instance="a", source="kafka"}'
        values: 1 0x5 1x10 0x30
    alert_rule_test:
      - {alertname: SurveilSourceDown, eval_time: 6m, exp_alerts: []}
      - alertname: SurveilSourceDown
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: surveil, instance: a, source: kafka, severity: critical}
            exp_annotations:
              summary: Reports from kafka cannot be read or stored.
              runbook: docs/runbook.md#surveilsourcedown

  - name: a topic that never changed has the time 0
    interval: 1m
    input_series:
      - series: 'surveil_topic_changed_timestamp_seconds{job="surveil", instance="a", change="trimmed"}'
        values: 0x20 1200x20
    alert_rule_test:
      - {alertname: SurveilMessagesLost, eval_time: 15m, exp_alerts: []}
      - alertname: SurveilMessagesLost
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: surveil, change: trimmed, severity: warning}
            exp_annotations:
              summary: The input topic was trimmed, so reports may be missing.
              runbook: docs/runbook.md#surveilmessageslost

  - name: two instances give one alert
    interval: 1m
    input_series:
      - series: 'surveil_outbox_age_seconds{job="surveil", instance="a", sink="smtp"}'
        values: 0+60x40
      - series: 'surveil_outbox_age_seconds{job="surveil", instance="b", sink="smtp"}'
        values: 0+60x40
    alert_rule_test:
      - {alertname: SurveilOutboxStuck, eval_time: 14m, exp_alerts: []}
      - alertname: SurveilOutboxStuck
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: surveil, sink: smtp, severity: critical}
            exp_annotations:
              summary: Events have waited over 15 minutes for the sink smtp.
              runbook: docs/runbook.md#surveiloutboxstuck

  - name: a disk that fills
    interval: 1m
    input_series:
      - series: 'surveil_store_up{job="surveil", instance="a"}'
        values: 1x50
      - series: 'surveil_store_free_bytes{job="surveil", instance="a"}'
        values: 9000000000x20 100000000x30
    alert_rule_test:
      - {alertname: SurveilStoreInTrouble, eval_time: 18m, exp_alerts: []}
      - alertname: SurveilStoreInTrouble
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: surveil, instance: a, severity: critical}
            exp_annotations:
              summary: The store cannot be read, or its disk has under 500 MB left.
              runbook: docs/runbook.md#surveilstoreintrouble

  - name: a refusal that is soon mended
    interval: 1m
    input_series:
      - series: 'surveil_last_reload_successful{job="surveil", instance="a"}'
        values: 1 0x5 1x10 0x30
    alert_rule_test:
      - {alertname: SurveilReloadRefused, eval_time: 6m, exp_alerts: []}
      - alertname: SurveilReloadRefused
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: surveil, instance: a, severity: warning}
            exp_annotations:
              summary: The changed configuration was refused, and a restart may fail.
              runbook: docs/runbook.md#surveilreloadrefused

# promtool test rules deploy/prometheus/alerts_test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a healthy service raises nothing, also across a close at minute 90
    interval: 1m
    input_series:
      - {series: 'up{job="tickdex"}', values: 1x180}
      - {series: 'tickdex_calculator_leader{job="tickdex"}', values: 1x180}
      - {series: 'tickdex_calculator_due_timestamp_seconds{job="tickdex"}', values: 15+60x180}
      - {series: 'tickdex_value_timestamp_seconds{job="tickdex",index="A"}', values: 0+60x180}
      - {series: 'tickdex_interval_seconds{job="tickdex",index="A"}', values: 15x180}
      - {series: 'tickdex_next_close_timestamp_seconds{job="tickdex",index="A"}', values: 5400x90 91800x89}
      - {series: 'tickdex_close_timestamp_seconds{job="tickdex",index="A"}', values: -81000x90 5400x89}
      - {series: 'tickdex_venue_last_trade_timestamp_seconds{job="tickdex",venue="kraken"}', values: 0+60x180}
      - {series: 'tickdex_archive_lag_seconds{job="tickdex"}', values: 5x180}
    promql_expr_test:
      - {expr: "count(count_over_time(ALERTS[3h]))", eval_time: 3h, exp_samples: []}

  - name: each fault raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="tickdex"}', values: 1x180}
      - {series: 'tickdex_calculator_leader{job="tickdex"}', values: 0x180}
      - {series: 'tickdex_calculator_due_timestamp_seconds{job="tickdex"}', values: 15x180}
      - {series: 'tickdex_value_timestamp_seconds{job="tickdex",index="A"}', values: 0x180}
      - {series: 'tickdex_interval_seconds{job="tickdex",index="A"}', values: 15x180}
      - {series: 'tickdex_next_close_timestamp_seconds{job="tickdex",index="A"}', values: 5400x90 91800x89}
      - {series: 'tickdex_close_timestamp_seconds{job="tickdex",index="A"}', values: -81000x180}
      - {series: 'tickdex_venue_last_trade_timestamp_seconds{job="tickdex",venue="kraken"}', values: 0x180}
      - {series: 'tickdex_archive_lag_seconds{job="tickdex"}', values: 0+60x180}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 100m
        exp_samples:
          - {labels: '{alertname="TickdexValueLate"}', value: 1}
          - {labels: '{alertname="TickdexNoCalculator"}', value: 1}
          - {labels: '{alertname="TickdexIndexSilent"}', value: 1}
          - {labels: '{alertname="TickdexCloseMissed"}', value: 1}
          - {labels: '{alertname="TickdexVenueStale"}', value: 1}
          - {labels: '{alertname="TickdexArchiveLag"}', value: 1}

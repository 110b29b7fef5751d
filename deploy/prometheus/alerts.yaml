# Give all processes of one service (one namespace) the same job name, which must start with "tickdex".
groups:
  - name: tickdex
    rules:
      - alert: TickdexValueLate
        expr: time() - max by (job) (tickdex_calculator_due_timestamp_seconds) > 60
        labels: {severity: page}
        annotations:
          summary: A value or close is overdue. See /readyz.

      - alert: TickdexNoCalculator
        expr: count by (job) (up{job=~"tickdex.*"}) unless max by (job) (tickdex_calculator_leader) == 1
        for: 30s
        labels: {severity: page}
        annotations:
          summary: No calculator is leading.

      # No value is due for an index that is outside its hours or has ended, so those do not fire.
      - alert: TickdexIndexSilent
        expr: >
          time() - max by (job, index) (tickdex_value_due_timestamp_seconds)
          > 60 + max by (job, index) (tickdex_interval_seconds)
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.index }} has stopped publishing values. See its notices."

      # This looks at the close that was due an hour ago, since after a missed close the metrics show the next.
      - alert: TickdexCloseMissed
        expr: >
          max by (job, index) (tickdex_close_due_timestamp_seconds offset 1h) < time() - 60
          unless max by (job, index) (tickdex_close_timestamp_seconds)
          >= max by (job, index) (tickdex_next_close_timestamp_seconds offset 1h)
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.index }} has no close, a minute after the latest time for it."

      # This fires until the close is revised to `ok`, or until the next close.
      - alert: TickdexCloseStale
        expr: max by (job, index) (tickdex_close_stale) == 1
        labels: {severity: page}
        annotations:
          summary: "The last close of {{ $labels.index }} is in doubt. tickdex explain says why."

      - alert: TickdexValueFlagged
        expr: >
          max by (job, index, flag) (tickdex_value_flag{flag=~"disputed|jump|suspect"})
          and on (job, index) tickdex_value_stale == 1
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "Values of {{ $labels.index }} are flagged {{ $labels.flag }}. tickdex explain says why."

      # In the pattern below, list the indices whose components do not trade through all of their hours.
      - alert: TickdexValueStale
        expr: >
          max by (job, index) (tickdex_value_stale{index!~"(?i)bitcoin-rc40|multi-asset-chf"}) == 1
          unless on (job, index) tickdex_value_flag{flag=~"disputed|jump|suspect"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A component of {{ $labels.index }} has stopped trading."

      - alert: TickdexVenueStale
        expr: time() - max by (job, venue) (tickdex_venue_last_trade_timestamp_seconds) > 300
        labels: {severity: warning}
        annotations:
          summary: "No trade from {{ $labels.venue }} for five minutes."

      - alert: TickdexVenueDown
        expr: max by (job, venue) (tickdex_venue_up) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "No feed is connected to {{ $labels.venue }}."

      - alert: TickdexArchiveLag
        expr: max by (job) (tickdex_archive_lag_seconds) > 120 or max by (job) (tickdex_archive_failing) == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: The archive is falling behind, and Redis grows until it catches up.

      - alert: TickdexSpooling
        expr: tickdex_log_waiting_bytes > 1e6
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Trades are waiting for Redis.

      - alert: TickdexTradesDropped
        expr: increase(tickdex_log_dropped_trades_total[5m]) > 0
        labels: {severity: page}
        annotations:
          summary: The spool is full, and trades are being lost.

      - alert: TickdexDeliveryFailing
        expr: max by (job, destination) (tickdex_delivery_failing) == 1
        for: 10m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.destination }} cannot be delivered to."

      - alert: TickdexCloseFileConflict
        expr: increase(tickdex_close_file_conflicts_total[1h]) > 0
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.destination }} already held different files for a close."

      - alert: TickdexProcessDown
        expr: up{job=~"tickdex.*"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

# Durations suit the default interval of one minute, and are all in minutes so that the tests can scale them.
groups:
  - name: superhedge-service
    rules:
      - alert: SuperhedgeWorkerDown
        expr: up{job="superhedge"} == 0 or absent(up{job="superhedge"})
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "A worker cannot be scraped. {{ $labels.instance }}"
          action: Read its last log line and restart it. Other workers take its partitions, and no quote is lost.

      - alert: SuperhedgeWorkerNotReady
        expr: superhedge_ready == 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "Worker {{ $labels.instance }} is up but is not working."
          action: Its /readyz says why. Usually Kafka is down, and the worker resumes by itself when it is back.

      - alert: SuperhedgeLagGrowing
        expr: |
          sum by (job) (superhedge_lag_messages) > 50000
          and sum by (job) (superhedge_lag_messages) > sum by (job) (superhedge_lag_messages offset 3m)
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "Workers are {{ $value | humanize }} messages behind, and falling further."
          action: Start more workers, up to one for each partition. Estimates are late but complete.

      # By underlying, because one quiet expiry is no dead feed. The hold covers the first minutes after the open.
      - alert: SuperhedgeFeedStale
        expr: |
          time() - max by (job, underlying) (
            superhedge_chain_last_publish_timestamp_seconds
            and superhedge_chain_market_open == 1
            and superhedge_chain_expiry_timestamp_seconds > time()
          ) > on (job) group_left () 3 * max by (job) (superhedge_interval_seconds)
        for: 4m
        labels: {severity: page}
        annotations:
          summary: "No estimate for {{ $labels.underlying }} in {{ $value | humanizeDuration }}, with its market open."
          action: Check the producer, and then rejects and lag. The numbers on show are old.

      - alert: SuperhedgeRejectsRising
        expr: |
          sum by (job) (rate(superhedge_quotes_total{outcome="rejected"}[5m]))
          / sum by (job) (rate(superhedge_messages_read_total[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of messages are being rejected."
          action: Run `superhedge tail --rejects --new` for the reasons, and mend the producer.

      - alert: SuperhedgeChainSplit
        expr: max by (job, underlying, root, expiry) (superhedge_chain_flag{flag="split_chain"})
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.root }} {{ $labels.expiry }} arrives on several partitions, so its books are partial."
          action: Key every quote by ROOT|EXPIRY, and use one partitioner in all producers.

  # The recorded series drop the worker's labels, so a chain keeps its baseline when it moves.
  - name: superhedge-market
    rules:
      # Fresh chains with over a day to go. A last value stands all night, and on the last day all is in flux.
      - record: superhedge:watched
        expr: |
          count by (job, underlying, root, expiry) (
            time() - superhedge_chain_last_publish_timestamp_seconds
              < on (job, instance) group_left () 3 * superhedge_interval_seconds
            and superhedge_chain_expiry_timestamp_seconds - superhedge_chain_last_estimate_timestamp_seconds > 86400
          )

      - record: superhedge:efficient_ratio
        expr: max by (job, underlying, root, expiry) (superhedge_chain_efficient_ratio) and superhedge:watched

      - record: superhedge:shift_ratio
        expr: max by (job, underlying, root, expiry) (superhedge_chain_shift_ratio) and superhedge:watched

      # The two-sided estimate; for a chain that has none, the superhedging one.
      - record: superhedge:fall_probability
        expr: |
          max by (job, underlying, root, expiry, estimator, move) (
            superhedge_chain_move_probability{move=~"-.+", estimator="two_sided"}
            or (
              superhedge_chain_move_probability{move=~"-.+"}
              unless ignoring (estimator, move) superhedge_chain_inside_spread_ratio
            )
          ) and ignoring (estimator, move) superhedge:watched

      - alert: SuperhedgeTailProbabilityJumping
        expr: |
          superhedge:fall_probability > 1.5 * avg_over_time(superhedge:fall_probability[30m] offset 5m)
          and superhedge:fall_probability > 0.02 + avg_over_time(superhedge:fall_probability[30m] offset 5m)
        for: 2m
        labels: {severity: page}
        annotations:
          summary: >-
            {{ $labels.root }} {{ $labels.expiry }}: the probability of a move of {{ $labels.move }} has jumped to
            {{ $value | humanizePercentage }}.
          action: Open the live page. If the chain has no new flag, the market is repricing a fall; review exposure.

      - alert: SuperhedgeDistributionShifting
        expr: |
          avg_over_time(superhedge:shift_ratio[5m]) > 4 * avg_over_time(superhedge:shift_ratio[30m] offset 5m)
          and avg_over_time(superhedge:shift_ratio[5m]) > 0.001
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.root }} {{ $labels.expiry }} moves {{ $value | humanizePercentage }} a snapshot."
          action: Look at the quantile fan. If other expiries are still, suspect this chain's quotes.

      - alert: SuperhedgeInefficientShareJumping
        expr: avg_over_time(superhedge:efficient_ratio[30m] offset 5m) - superhedge:efficient_ratio > 0.25
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.root }} {{ $labels.expiry }}: {{ $value | humanizePercentage }} more asks are inefficient."
          action: Spreads have widened, or one cheap ask undercuts many. Look at the quotes before using its prices.

      - alert: SuperhedgeArbitrage
        expr: max by (job, underlying, root, expiry) (superhedge_chain_flag{flag="arbitrage"}) and superhedge:watched
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.root }} {{ $labels.expiry }}: a call's bid stays above the cost of superhedging it."
          action: One that lasts is nearly always a stale quote. Check it at the venue, and that withdrawals are sent.

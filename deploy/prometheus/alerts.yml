# Each alert has a runbook entry in docs/monitoring.md, and cases in alerts.test.yml.
groups:
  - name: wattcommons
    rules:
      - alert: ServiceDown
        expr: up{job=~"wattcommons-(operator|settlement)"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }} at {{ $labels.instance }} does not answer"
          runbook: docs/monitoring.md#servicedown

      - alert: ServiceMissing
        expr: absent(up{job="wattcommons-operator"}) or absent(up{job="wattcommons-settlement"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus has no target for {{ $labels.job }}"
          runbook: docs/monitoring.md#servicemissing

      - alert: ServiceNotReady
        expr: wattcommons_ready{job=~"wattcommons-(operator|settlement)"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.community }}: {{ $labels.job }} cannot use NATS"
          runbook: docs/monitoring.md#servicenotready

      - alert: MarketCannotOpen
        expr: wattcommons_operator_overdue_days > 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.community }}: a day is due and cannot be opened"
          runbook: docs/monitoring.md#marketcannotopen

      - alert: FeedLate
        expr: wattcommons_operator_late_feeds > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.community }}: tomorrow's market is waiting for a feed"
          runbook: docs/monitoring.md#feedlate

      - alert: FeedFallback
        expr: wattcommons_market_fallbacks > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.community }}: the latest day uses a fallback in place of a feed"
          runbook: docs/monitoring.md#feedfallback

      - alert: MarketStalled
        expr: time() - (wattcommons_market_closed_date_seconds > 0) > 36 * 3600
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.community }}: today has no closed market"
          runbook: docs/monitoring.md#marketstalled

      - alert: MarketCutShort
        expr: wattcommons_market_status{status=~"cycle|round-limit|deadline"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.community }}: the latest game stopped with {{ $labels.status }}"
          runbook: docs/monitoring.md#marketcutshort

      - alert: FeederOverloaded
        expr: wattcommons_market_feeder_excess_watts > 0 and wattcommons_market_open == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.community }}: the plans pass the feeder's limit by {{ $value }} W"
          runbook: docs/monitoring.md#feederoverloaded

      - alert: HomesSilent
        expr: wattcommons_market_silent_homes / wattcommons_market_members > 0.1 and wattcommons_market_open == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.community }}: {{ $value | humanizePercentage }} of the homes were silent"
          runbook: docs/monitoring.md#homessilent

      - alert: MessagesDropped
        expr: increase(wattcommons_operator_dropped_messages_total{reason!="stale"}[1h]) > 100
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.community }}: many messages were dropped ({{ $labels.reason }})"
          runbook: docs/monitoring.md#messagesdropped

      - alert: JournalUnpublished
        expr: wattcommons_operator_unpublished_records > 0 and wattcommons_market_open == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.community }}: records are not reaching JetStream"
          runbook: docs/monitoring.md#journalunpublished

      - alert: SettlementBehind
        expr: >-
          max by (community) (wattcommons_operator_journal_records offset 5m)
          > max by (community) (wattcommons_settlement_copied_records)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.community }}: settlement's copy of the journal is behind"
          runbook: docs/monitoring.md#settlementbehind

      - alert: DiskSlow
        expr: >-
          increase(wattcommons_operator_sync_seconds_sum[30m]) / increase(wattcommons_operator_sync_seconds_count[30m]) > 1
          or increase(wattcommons_settlement_sync_seconds_sum[30m]) / increase(wattcommons_settlement_sync_seconds_count[30m]) > 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.community }}: {{ $labels.job }} takes over a second to sync"
          runbook: docs/monitoring.md#diskslow

      - alert: OperatorBreach
        expr: wattcommons_settlement_breaches_total > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.community }}: the operator signed a bad record ({{ $labels.kind }})"
          runbook: docs/monitoring.md#operatorbreach

      - alert: CopyBlocked
        expr: wattcommons_settlement_copy_blocked > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.community }}: settlement cannot take the operator's records ({{ $labels.cause }})"
          runbook: docs/monitoring.md#copyblocked

      - alert: SecondOperator
        expr: increase(wattcommons_settlement_rival_operators_total[1h]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.community }}: two operators were at work"
          runbook: docs/monitoring.md#secondoperator

      - alert: AuditProof
        expr: wattcommons_settlement_findings{level="proof"} > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.community }}: the journal proves that a rule was broken"
          runbook: docs/monitoring.md#auditproof

      - alert: AuditSuspicion
        expr: wattcommons_settlement_findings{level="suspicion"} > 0
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.community }}: the audit has a suspicion"
          runbook: docs/monitoring.md#auditsuspicion

      - alert: BillsOverdue
        expr: wattcommons_settlement_lag_seconds > 3 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.community }}: a day's bills are not final after three days"
          runbook: docs/monitoring.md#billsoverdue

      - alert: ReadingsRefused
        expr: increase(wattcommons_settlement_intakes_total{outcome="refused"}[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.community }}: a meter file was refused"
          runbook: docs/monitoring.md#readingsrefused

      - alert: ReadingsHeld
        expr: wattcommons_settlement_held_readings > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.community }}: readings wait for review"
          runbook: docs/monitoring.md#readingsheld

      - alert: PlansOff
        expr: wattcommons_settlement_plan_error_ratio > 0.5
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.community }}: the meters are far from the day-ahead plans"
          runbook: docs/monitoring.md#plansoff

      - alert: NothingShared
        expr: >-
          max by (community) (max_over_time(wattcommons_settlement_sharing_kwh{flow="shared"}[3d])) == 0
          and max by (community) (min_over_time(wattcommons_settlement_sharing_kwh{flow="exported"}[3d])) > 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.community }}: members feed in, and nothing is shared"
          runbook: docs/monitoring.md#nothingshared

      - alert: SavingNegative
        expr: max_over_time(wattcommons_settlement_saving[3d]) < 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.community }}: for three days the members have paid more than they would otherwise"
          runbook: docs/monitoring.md#savingnegative

      - alert: MonthNotClosed
        expr: wattcommons_settlement_unclosed_month_days > 30
        for: 1h
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.community }}: a month ended over 30 days ago, and is not closed"
          runbook: docs/monitoring.md#monthnotclosed

      - alert: BackupOverdue
        expr: time() - wattcommons_settlement_backup_time_seconds > 26 * 3600
        for: 24h
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.community }}: there has been no backup for two days"
          runbook: docs/monitoring.md#backupoverdue

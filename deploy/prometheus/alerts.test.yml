# promtool test rules deploy/prometheus/alerts.test.yml
# Each case has series that must fire its alert, and series that must not.
rule_files: [alerts.yml]
evaluation_interval: 5m
tests:
  - name: a short outage and a home's agent do not count
    interval: 1m
    input_series:
      - { series: 'up{job="wattcommons-operator", instance="a"}', values: 0x20 }
      - { series: 'up{job="wattcommons-settlement", instance="b"}', values: 1x16 0x3 }
      - { series: 'up{job="wattcommons-agent", instance="c"}', values: 0x20 }
    alert_rule_test:
      - alertname: ServiceDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: wattcommons-operator, instance: a }
            exp_annotations:
              summary: "wattcommons-operator at a does not answer"
              runbook: docs/monitoring.md#servicedown

  - name: only the job with no target
    interval: 1m
    input_series:
      - { series: 'up{job="wattcommons-operator"}', values: 1x20 }
    alert_rule_test:
      - alertname: ServiceMissing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: wattcommons-settlement }
            exp_annotations:
              summary: "Prometheus has no target for wattcommons-settlement"
              runbook: docs/monitoring.md#servicemissing

  - name: a reconnection does not count
    interval: 1m
    input_series:
      - { series: 'wattcommons_ready{community="bad", job="wattcommons-operator"}', values: 0x20 }
      - { series: 'wattcommons_ready{community="good", job="wattcommons-operator"}', values: 1x16 0x3 }
    alert_rule_test:
      - alertname: ServiceNotReady
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, community: bad, job: wattcommons-operator }
            exp_annotations:
              summary: "bad: wattcommons-operator cannot use NATS"
              runbook: docs/monitoring.md#servicenotready

  - name: prices may be a few minutes late
    interval: 1m
    input_series:
      - { series: 'wattcommons_operator_overdue_days{community="bad"}', values: 1x20 }
      - { series: 'wattcommons_operator_overdue_days{community="good"}', values: 0x10 1x9 }
    alert_rule_test:
      - alertname: MarketCannotOpen
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, community: bad }
            exp_annotations:
              summary: "bad: a day is due and cannot be opened"
              runbook: docs/monitoring.md#marketcannotopen

  - name: a feed may be a few minutes late
    interval: 1m
    input_series:
      - { series: 'wattcommons_operator_late_feeds{community="bad"}', values: 1x20 }
      - { series: 'wattcommons_operator_late_feeds{community="good"}', values: 0x10 1x9 }
    alert_rule_test:
      - alertname: FeedLate
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, community: bad }
            exp_annotations:
              summary: "bad: tomorrow's market is waiting for a feed"
              runbook: docs/monitoring.md#feedlate

  - name: a fallback counts at once, and until the next market
    interval: 1m
    input_series:
      - { series: 'wattcommons_market_fallbacks{community="bad"}', values: 0x19 1 }
      - { series: 'wattcommons_market_fallbacks{community="good"}', values: 1x19 0 }
    alert_rule_test:
      - alertname: FeedFallback
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, community: bad }
            exp_annotations:
              summary: "bad: the latest day uses a fallback in place of a feed"
              runbook: docs/monitoring.md#feedfallback

  - name: a new community has no closed day yet
    interval: 1m
    input_series:
      - { series: 'wattcommons_market_closed_date_seconds{community="bad"}', values: 86400x3660 }
      - { series: 'wattcommons_market_closed_date_seconds{community="good"}', values: 172800x3660 }
      - { series: 'wattcommons_market_closed_date_seconds{community="new"}', values: 0x3660 }
    alert_rule_test:
      - alertname: MarketStalled
        eval_time: 61h
        exp_alerts:
          - exp_labels: { severity: critical, community: bad }
            exp_annotations:
              summary: "bad: today has no closed market"
              runbook: docs/monitoring.md#marketstalled

  - name: an equilibrium is the right end
    interval: 1m
    input_series:
      - { series: 'wattcommons_market_status{community="bad", status="deadline"}', values: 1x20 }
      - { series: 'wattcommons_market_status{community="good", status="equilibrium"}', values: 1x20 }
      - { series: 'wattcommons_market_status{community="good", status="deadline"}', values: 0x20 }
    alert_rule_test:
      - alertname: MarketCutShort
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, community: bad, status: deadline }
            exp_annotations:
              summary: "bad: the latest game stopped with deadline"
              runbook: docs/monitoring.md#marketcutshort

  - name: the feeder may be overloaded only while homes still plan
    interval: 1m
    input_series:
      - { series: 'wattcommons_market_feeder_excess_watts{community="bad"}', values: 1500x20 }
      - { series: 'wattcommons_market_open{community="bad"}', values: 0x20 }
      - { series: 'wattcommons_market_feeder_excess_watts{community="good"}', values: 1500x20 }
      - { series: 'wattcommons_market_open{community="good"}', values: 1x20 }
    alert_rule_test:
      - alertname: FeederOverloaded
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, community: bad }
            exp_annotations:
              summary: "bad: the plans pass the feeder's limit by 1500 W"
              runbook: docs/monitoring.md#feederoverloaded

  - name: a tenth may be silent, and more while the market is open
    interval: 1m
    input_series:
      - { series: 'wattcommons_market_silent_homes{community="bad"}', values: 5x20 }
      - { series: 'wattcommons_market_members{community="bad"}', values: 20x20 }
      - { series: 'wattcommons_market_open{community="bad"}', values: 0x20 }
      - { series: 'wattcommons_market_silent_homes{community="good"}', values: 2x20 }
      - { series: 'wattcommons_market_members{community="good"}', values: 20x20 }
      - { series: 'wattcommons_market_open{community="good"}', values: 0x20 }
      - { series: 'wattcommons_market_silent_homes{community="open"}', values: 20x20 }
      - { series: 'wattcommons_market_members{community="open"}', values: 20x20 }
      - { series: 'wattcommons_market_open{community="open"}', values: 1x20 }
    alert_rule_test:
      - alertname: HomesSilent
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, community: bad }
            exp_annotations:
              summary: "bad: 25% of the homes were silent"
              runbook: docs/monitoring.md#homessilent

  - name: late repeats are normal
    interval: 1m
    input_series:
      - { series: 'wattcommons_operator_dropped_messages_total{community="bad", reason="rate"}', values: 0+10x20 }
      - { series: 'wattcommons_operator_dropped_messages_total{community="good", reason="rate"}', values: 0+1x20 }
      - { series: 'wattcommons_operator_dropped_messages_total{community="good", reason="stale"}', values: 0+99x20 }
    alert_rule_test:
      - alertname: MessagesDropped
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, community: bad, reason: rate }
            exp_annotations:
              summary: "bad: many messages were dropped (rate)"
              runbook: docs/monitoring.md#messagesdropped

  - name: a busy market always has some on the way
    interval: 1m
    input_series:
      - { series: 'wattcommons_operator_unpublished_records{community="bad"}', values: 7x20 }
      - { series: 'wattcommons_market_open{community="bad"}', values: 0x20 }
      - { series: 'wattcommons_operator_unpublished_records{community="good"}', values: 7x20 }
      - { series: 'wattcommons_market_open{community="good"}', values: 1x20 }
    alert_rule_test:
      - alertname: JournalUnpublished
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, community: bad }
            exp_annotations:
              summary: "bad: records are not reaching JetStream"
              runbook: docs/monitoring.md#journalunpublished

  - name: a copy that trails by a minute is keeping up
    interval: 1m
    input_series:
      - { series: 'wattcommons_operator_journal_records{community="bad", job="wattcommons-operator"}', values: 500x20 }
      - { series: 'wattcommons_settlement_copied_records{community="bad", job="wattcommons-settlement"}', values: 400x20 }
      - { series: 'wattcommons_operator_journal_records{community="good", job="wattcommons-operator"}', values: 100+100x20 }
      - { series: 'wattcommons_settlement_copied_records{community="good", job="wattcommons-settlement"}', values: 0+100x20 }
    alert_rule_test:
      - alertname: SettlementBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, community: bad }
            exp_annotations:
              summary: "bad: settlement's copy of the journal is behind"
              runbook: docs/monitoring.md#settlementbehind

  - name: each service has its own disk
    interval: 1m
    input_series:
      - { series: 'wattcommons_operator_sync_seconds_sum{community="bad", job="wattcommons-operator"}', values: 0+20x20 }
      - { series: 'wattcommons_operator_sync_seconds_count{community="bad", job="wattcommons-operator"}', values: 0+10x20 }
      - { series: 'wattcommons_settlement_sync_seconds_sum{community="bad", job="wattcommons-settlement"}', values: 0+20x20 }
      - { series: 'wattcommons_settlement_sync_seconds_count{community="bad", job="wattcommons-settlement"}', values: 0+10x20 }
      - { series: 'wattcommons_operator_sync_seconds_sum{community="good", job="wattcommons-operator"}', values: 0+1x20 }
      - { series: 'wattcommons_operator_sync_seconds_count{community="good", job="wattcommons-operator"}', values: 0+10x20 }
    alert_rule_test:
      - alertname: DiskSlow
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, community: bad, job: wattcommons-operator }
            exp_annotations:
              summary: "bad: wattcommons-operator takes over a second to sync"
              runbook: docs/monitoring.md#diskslow
          - exp_labels: { severity: warning, community: bad, job: wattcommons-settlement }
            exp_annotations:
              summary: "bad: wattcommons-settlement takes over a second to sync"
              runbook: docs/monitoring.md#diskslow

  - name: one from before the first scrape counts
    interval: 1m
    input_series:
      - { series: 'wattcommons_settlement_breaches_total{community="bad", kind="fork"}', values: 1x20 }
      - { series: 'wattcommons_settlement_breaches_total{community="good", kind="fork"}', values: 0x20 }
    alert_rule_test:
      - alertname: OperatorBreach
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, community: bad, kind: fork }
            exp_annotations:
              summary: "bad: the operator signed a bad record (fork)"
              runbook: docs/monitoring.md#operatorbreach

  - name: a blocked copy and a second operator
    interval: 1m
    input_series:
      - { series: 'wattcommons_settlement_copy_blocked{community="bad", cause="fork"}', values: 0 1x20 }
      - { series: 'wattcommons_settlement_copy_blocked{community="good", cause="fork"}', values: 1 0x20 }
      - { series: 'wattcommons_settlement_rival_operators_total{community="bad"}', values: 0 1x20 }
      - { series: 'wattcommons_settlement_rival_operators_total{community="good"}', values: 2x20 }
    alert_rule_test:
      - alertname: CopyBlocked
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, community: bad, cause: fork }
            exp_annotations:
              summary: "bad: settlement cannot take the operator's records (fork)"
              runbook: docs/monitoring.md#copyblocked
      - alertname: SecondOperator
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, community: bad }
            exp_annotations:
              summary: "bad: two operators were at work"
              runbook: docs/monitoring.md#secondoperator

  - name: a suspicion is no proof
    interval: 1m
    input_series:
      - { series: 'wattcommons_settlement_findings{community="bad", level="proof"}', values: 1x20 }
      - { series: 'wattcommons_settlement_findings{community="good", level="proof"}', values: 0x20 }
      - { series: 'wattcommons_settlement_findings{community="good", level="suspicion"}', values: 3x20 }
    alert_rule_test:
      - alertname: AuditProof
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, community: bad, level: proof }
            exp_annotations:
              summary: "bad: the journal proves that a rule was broken"
              runbook: docs/monitoring.md#auditproof

  - name: a note accuses nobody
    interval: 1m
    input_series:
      - { series: 'wattcommons_settlement_findings{community="bad", level="suspicion"}', values: 1x20 }
      - { series: 'wattcommons_settlement_findings{community="good", level="suspicion"}', values: 0x20 }
      - { series: 'wattcommons_settlement_findings{community="good", level="note"}', values: 3x20 }
    alert_rule_test:
      - alertname: AuditSuspicion
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: info, community: bad, level: suspicion }
            exp_annotations:
              summary: "bad: the audit has a suspicion"
              runbook: docs/monitoring.md#auditsuspicion

  - name: readings may take two days
    interval: 1m
    input_series:
      - { series: 'wattcommons_settlement_lag_seconds{community="bad"}', values: 259200+60x20 }
      - { series: 'wattcommons_settlement_lag_seconds{community="good"}', values: 172800+60x20 }
    alert_rule_test:
      - alertname: BillsOverdue
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, community: bad }
            exp_annotations:
              summary: "bad: a day's bills are not final after three days"
              runbook: docs/monitoring.md#billsoverdue

  - name: an old refusal does not count
    interval: 1m
    input_series:
      - { series: 'wattcommons_settlement_intakes_total{community="bad", outcome="refused"}', values: 0x10 1x9 }
      - { series: 'wattcommons_settlement_intakes_total{community="good", outcome="refused"}', values: 4x20 }
      - { series: 'wattcommons_settlement_intakes_total{community="good", outcome="taken"}', values: 0+1x20 }
    alert_rule_test:
      - alertname: ReadingsRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, community: bad, outcome: refused }
            exp_annotations:
              summary: "bad: a meter file was refused"
              runbook: docs/monitoring.md#readingsrefused

  - name: until they are reviewed
    interval: 1m
    input_series:
      - { series: 'wattcommons_settlement_held_readings{community="bad"}', values: 2x20 }
      - { series: 'wattcommons_settlement_held_readings{community="good"}', values: 2x17 0x2 }
    alert_rule_test:
      - alertname: ReadingsHeld
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, community: bad }
            exp_annotations:
              summary: "bad: readings wait for review"
              runbook: docs/monitoring.md#readingsheld

  - name: the meters are far from the day-ahead plans
    interval: 5m
    input_series:
      - { series: 'wattcommons_settlement_plan_error_ratio{community="bad"}', values: 0.7x30 }
      - { series: 'wattcommons_settlement_plan_error_ratio{community="good"}', values: 0.3x30 }
      - { series: 'wattcommons_settlement_plan_error_ratio{community="new"}', values: NaN }
    alert_rule_test:
      - alertname: PlansOff
        eval_time: 2h
        exp_alerts:
          - exp_labels: { severity: warning, community: bad }
            exp_annotations:
              summary: "bad: the meters are far from the day-ahead plans"
              runbook: docs/monitoring.md#plansoff

  - name: members feed in, and nothing is shared
    interval: 5m
    input_series:
      - { series: 'wattcommons_settlement_sharing_kwh{community="bad", flow="shared"}', values: 0x30 }
      - { series: 'wattcommons_settlement_sharing_kwh{community="bad", flow="exported"}', values: 20x30 }
      - { series: 'wattcommons_settlement_sharing_kwh{community="dark", flow="shared"}', values: 0x30 }
      - { series: 'wattcommons_settlement_sharing_kwh{community="dark", flow="exported"}', values: 0x30 }
      - { series: 'wattcommons_settlement_sharing_kwh{community="good", flow="shared"}', values: 5 0x29 }
      - { series: 'wattcommons_settlement_sharing_kwh{community="good", flow="exported"}', values: 20x30 }
    alert_rule_test:
      - alertname: NothingShared
        eval_time: 2h
        exp_alerts:
          - exp_labels: { severity: warning, community: bad }
            exp_annotations:
              summary: "bad: members feed in, and nothing is shared"
              runbook: docs/monitoring.md#nothingshared

  - name: for three days the members have paid more than they would otherwise
    interval: 5m
    input_series:
      - { series: 'wattcommons_settlement_saving{community="bad"}', values: -2x30 }
      - { series: 'wattcommons_settlement_saving{community="good"}', values: 3 -2x29 }
    alert_rule_test:
      - alertname: SavingNegative
        eval_time: 2h
        exp_alerts:
          - exp_labels: { severity: warning, community: bad }
            exp_annotations:
              summary: "bad: for three days the members have paid more than they would otherwise"
              runbook: docs/monitoring.md#savingnegative

  - name: a month ended over 30 days ago, and is not closed
    interval: 5m
    input_series:
      - { series: 'wattcommons_settlement_unclosed_month_days{community="bad"}', values: 31x30 }
      - { series: 'wattcommons_settlement_unclosed_month_days{community="good"}', values: 30x30 }
    alert_rule_test:
      - alertname: MonthNotClosed
        eval_time: 2h
        exp_alerts:
          - exp_labels: { severity: info, community: bad }
            exp_annotations:
              summary: "bad: a month ended over 30 days ago, and is not closed"
              runbook: docs/monitoring.md#monthnotclosed

  - name: there has been no backup for two days
    interval: 5m
    input_series:
      - { series: 'wattcommons_settlement_backup_time_seconds{community="bad"}', values: 0x700 }
      - { series: 'wattcommons_settlement_backup_time_seconds{community="good"}', values: 0x300 90000x400 }
    alert_rule_test:
      - alertname: BackupOverdue
        eval_time: 51h
        exp_alerts:
          - exp_labels: { severity: critical, community: bad }
            exp_annotations:
              summary: "bad: there has been no backup for two days"
              runbook: docs/monitoring.md#backupoverdue

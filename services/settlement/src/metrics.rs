//! Settlement's metrics.

use prometheus::{Gauge, GaugeVec, Histogram, IntCounter, IntCounterVec};
use wattcommons_runtime::Metrics;

/// Why a record cannot be taken.
#[derive(Clone, Copy)]
pub enum Obstacle {
    /// The operator has signed a second history.
    Fork,
    Unreadable,
    /// The record is not signed by this journal's operator.
    Unsigned,
}

impl Obstacle {
    pub const ALL: [Self; 3] = [Self::Fork, Self::Unreadable, Self::Unsigned];

    pub fn label(self) -> &'static str {
        match self {
            Self::Fork => "fork",
            Self::Unreadable => "unreadable",
            Self::Unsigned => "unsigned",
        }
    }
}

#[derive(Clone)]
pub struct SettlementMetrics {
    pub(crate) copied: Gauge,
    pub(crate) lag: Gauge,
    pub(crate) sync_seconds: Histogram,
    pub(crate) breaches: IntCounterVec,
    pub(crate) blocked: GaugeVec,
    pub(crate) rivals: IntCounter,
    pub(crate) intakes: IntCounterVec,
    pub(crate) days: GaugeVec,
    pub(crate) overdue_seconds: Gauge,
    pub(crate) held: Gauge,
    pub(crate) findings: GaugeVec,
    pub(crate) sharing_kwh: GaugeVec,
    pub(crate) sharing_homes: GaugeVec,
    pub(crate) sharing_price: Gauge,
    pub(crate) self_sufficiency: Gauge,
    pub(crate) saving: Gauge,
    pub(crate) plan_error: Gauge,
    pub(crate) unclosed_days: Gauge,
    pub(crate) documents: GaugeVec,
    pub(crate) backup_seconds: Gauge,
}

impl SettlementMetrics {
    pub fn new(metrics: &Metrics) -> Self {
        Self {
            copied: metrics.gauge(
                "settlement_copied_records",
                "Records in settlement's copy of the market journal",
            ),
            lag: metrics.gauge(
                "settlement_lag_records",
                "Records that the operator has announced and the copy lacks",
            ),
            sync_seconds: metrics.seconds(
                "settlement_sync_seconds",
                "Time to append a batch of records and sync it to disk",
            ),
            breaches: metrics.counters(
                "settlement_breaches_total",
                "Operator's records that break a rule or fork the history",
                "kind",
                &["rule", "fork"],
            ),
            blocked: metrics.gauges(
                "settlement_copy_blocked",
                "1 while the latest records that came could not be taken into the copy",
                "cause",
                &Obstacle::ALL.map(Obstacle::label),
            ),
            rivals: metrics.counter(
                "settlement_rival_operators_total",
                "Times that one operator kept out or shut out another",
            ),
            intakes: metrics.counters(
                "settlement_intakes_total",
                "Uploads and inbox files",
                "outcome",
                &["taken", "refused"],
            ),
            days: metrics.gauges(
                "settlement_days",
                "The latest 28 closed days, by the status of their bills",
                "status",
                &["planned", "provisional", "final"],
            ),
            overdue_seconds: metrics.gauge(
                "settlement_lag_seconds",
                "Time since the end of the oldest of those days whose bills are not final",
            ),
            held: metrics.gauge(
                "settlement_held_readings",
                "Readings of those days that wait for review",
            ),
            findings: metrics.gauges(
                "settlement_findings",
                "Audit findings on those days",
                "level",
                &["proof", "suspicion", "note"],
            ),
            sharing_kwh: metrics.gauges(
                "settlement_sharing_kwh",
                "What the members took, fed in and shared, on the latest day with readings",
                "flow",
                &["imported", "exported", "shared"],
            ),
            sharing_homes: metrics.gauges(
                "settlement_sharing_homes",
                "Homes that supplied more than they received on that day, and the reverse",
                "role",
                &["gave", "took"],
            ),
            sharing_price: metrics.gauge(
                "settlement_sharing_price",
                "The mean price of a shared kWh on that day, in currency. 0 if none was shared",
            ),
            self_sufficiency: metrics.gauge(
                "settlement_self_sufficiency_ratio",
                "The share of the members' imports that came from other members on that day",
            ),
            saving: metrics.gauge(
                "settlement_saving",
                "What the members saved on that day under the same weather and habits, in currency",
            ),
            plan_error: metrics.gauge(
                "settlement_plan_error_ratio",
                "How far the meters were from the day-ahead plan, as a share of the energy metered, over the latest 7 days with both",
            ),
            unclosed_days: metrics.gauge(
                "settlement_unclosed_month_days",
                "Days since the end of the oldest month that is not closed",
            ),
            documents: metrics.gauges(
                "settlement_documents",
                "Issued documents, by the state of their payment",
                "state",
                &["open", "paid", "returned"],
            ),
            backup_seconds: metrics.gauge(
                "settlement_backup_time_seconds",
                "The Unix time of the last backup that was checked and kept. 0 before the first",
            ),
        }
    }
}

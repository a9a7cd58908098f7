//! The agent's metrics. None names a home, or shows a device's state.

use prometheus::{Gauge, GaugeVec, Histogram, IntCounter, IntCounterVec};
use wattcommons_devices::control::DeviceWarning;
use wattcommons_runtime::Metrics;

use crate::warnings::{MemberWarning, UNREACHABLE, WRONG_CLOCK};

#[derive(Clone)]
pub struct AgentMetrics {
    pub(crate) homes: Gauge,
    pub(crate) solve_seconds: Histogram,
    pub(crate) sync_seconds: Histogram,
    pub(crate) answers: IntCounterVec,
    pub(crate) unanswered: IntCounterVec,
    pub(crate) shortfalls: IntCounter,
    /// Forecasts whose inputs lacked something, which whoever describes the homes counts.
    pub plain_forecasts: IntCounterVec,
}

impl AgentMetrics {
    pub fn new(metrics: &Metrics) -> Self {
        Self {
            homes: metrics.gauge("agent_homes", "Homes that this process hosts"),
            solve_seconds: metrics.seconds(
                "agent_solve_seconds",
                "Time to find one home's best response",
            ),
            sync_seconds: metrics.seconds(
                "agent_sync_seconds",
                "Time to sync a batch of plans to disk",
            ),
            answers: metrics.counters(
                "agent_answers_total",
                "Answers worked out",
                "answer",
                &[
                    "declare", "move", "stay", "bid", "withhold", "join", "opt-out", "report",
                ],
            ),
            unanswered: metrics.counters(
                "agent_unanswered_total",
                "Notices left unanswered",
                "reason",
                &["signature", "problem"],
            ),
            plain_forecasts: metrics.counters(
                "agent_plain_forecasts_total",
                "Forecasts whose history or weather lacked something",
                "cause",
                &[
                    "no-history",
                    "short-history",
                    "gap",
                    "stale-history",
                    "no-irradiance",
                ],
            ),
            shortfalls: metrics.counter(
                "agent_shortfalls_total",
                "Needs that a final plan could not meet",
            ),
        }
    }
}

pub(crate) struct DriverMetrics {
    pub connected: Gauge,
    pub missing_sensors: Gauge,
    pub ignored: IntCounter,
    pub replans: IntCounter,
    warnings: GaugeVec,
}

impl DriverMetrics {
    pub fn new(metrics: &Metrics) -> Self {
        Self {
            connected: metrics.gauge(
                "agent_mqtt_connected",
                "1 while the agent is connected to the home's MQTT broker",
            ),
            missing_sensors: metrics.gauge(
                "agent_missing_sensors",
                "Thermal devices and batteries with no fresh sensor value",
            ),
            ignored: metrics.counter(
                "agent_mqtt_ignored_total",
                "Sensor values and overrides that could not be used",
            ),
            replans: metrics.counter(
                "agent_replans_total",
                "Slots at whose start the home replanned, in a one-shot market",
            ),
            warnings: metrics.gauges(
                "agent_warnings",
                "Warnings to the member that hold now",
                "kind",
                &warning_kinds().collect::<Vec<_>>(),
            ),
        }
    }

    pub fn count_warnings(&self, warnings: &[MemberWarning]) {
        for kind in warning_kinds() {
            let count = warnings.iter().filter(|it| it.kind == kind).count();
            self.warnings.with_label_values(&[kind]).set(count as f64);
        }
    }
}

fn warning_kinds() -> impl Iterator<Item = &'static str> {
    DeviceWarning::NAMES
        .into_iter()
        .chain([UNREACHABLE, WRONG_CLOCK])
}

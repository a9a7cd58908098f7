//! The metrics of a day of sharing while it runs.

use prometheus::Gauge;
use wattcommons_protocol::CommunityOutlook;
use wattcommons_runtime::Metrics;

#[derive(Clone)]
pub struct LiveMetrics {
    balance: Gauge,
    answering: Gauge,
    planning: Gauge,
}

impl LiveMetrics {
    pub fn new(metrics: &Metrics) -> Self {
        Self {
            balance: metrics.gauge(
                "operator_live_balance_kw",
                "The community's net import in the last minute",
            ),
            answering: metrics.gauge(
                "operator_live_answering_homes",
                "Homes whose batteries answer the balance",
            ),
            planning: metrics.gauge(
                "operator_live_planning_homes",
                "Flexible homes that plan again during the day",
            ),
        }
    }

    pub fn show(&self, outlook: Option<&CommunityOutlook>) {
        let (balance, planning) = outlook
            .map(|it| (it.balance, it.planning))
            .unwrap_or_default();
        self.balance.set(balance.power_w as f64 / 1e3);
        self.answering.set(balance.answering.into());
        self.planning.set(planning.into());
    }
}

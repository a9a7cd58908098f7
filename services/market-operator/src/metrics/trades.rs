//! The metrics of trades, by kind.

use prometheus::{GaugeVec, IntCounterVec};
use wattcommons_market::Traded;
use wattcommons_protocol::{TradeEvent, TradeStatus, TradeTerms};
use wattcommons_runtime::Metrics;

#[derive(Clone)]
pub struct TradeGauges {
    closed: IntCounterVec,
    promised: IntCounterVec,
    payments: GaugeVec,
    turns: IntCounterVec,
}

impl TradeGauges {
    pub fn new(metrics: &Metrics) -> Self {
        let statuses = TradeStatus::ALL.map(|status| status.to_string());
        Self {
            closed: metrics.counter_table(
                "market_trades_total",
                "Trades that have closed",
                ("kind", TradeTerms::KINDS),
                ("status", &statuses.each_ref().map(String::as_str)),
            ),
            promised: metrics.counters(
                "market_trade_promised_watt_hours_total",
                "Energy that homes have promised in trades",
                "kind",
                TradeTerms::KINDS,
            ),
            payments: metrics.gauges(
                "market_trade_payments",
                "What trades since the operator started pay homes, less what homes pay, if all deliver. In currency",
                "kind",
                TradeTerms::KINDS,
            ),
            turns: metrics.counters(
                "market_trade_turns_total",
                "Parties' turns in trades, by what the journal records",
                "ruling",
                &["answered", "refused", "missed"],
            ),
        }
    }

    pub fn count(&self, traded: &Traded) {
        let (kind, closing) = (traded.terms.kind(), &traded.closing);
        let status = closing.status.to_string();
        self.closed.with_label_values(&[kind, &status]).inc();
        let (promised, payments) = (closing.promised.0.unsigned_abs(), closing.payments.to_f64());
        self.promised.with_label_values(&[kind]).inc_by(promised);
        self.payments.with_label_values(&[kind]).add(payments);
    }

    pub fn count_turn(&self, event: &TradeEvent) {
        let ruling = match event {
            TradeEvent::Answered { .. } => "answered",
            TradeEvent::Refused { .. } => "refused",
            TradeEvent::Missed { .. } => "missed",
            _ => return,
        };
        self.turns.with_label_values(&[ruling]).inc();
    }
}

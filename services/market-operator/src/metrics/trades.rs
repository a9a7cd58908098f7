//! The metrics of trades, by kind.

use prometheus::{Gauge, GaugeVec, IntCounterVec};
use wattcommons_market::ClosedTrade;
use wattcommons_protocol::{LeaveReason, TenderFigures, TradeEvent, TradeStatus, TradeTerms};
use wattcommons_runtime::Metrics;

#[derive(Clone)]
pub struct TradeMetrics {
    closed: IntCounterVec,
    promised: IntCounterVec,
    payments: GaugeVec,
    turns: IntCounterVec,
    tender_price: Gauge,
    tender_suppliers: Gauge,
    suppliers_left: IntCounterVec,
}

impl TradeMetrics {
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
            tender_price: metrics.gauge("market_tender_price", "The mean price for each kWh in the latest tender, or 0 if it failed"),
            tender_suppliers: metrics.gauge("market_tender_suppliers", "Suppliers with an award in the latest tender"),
            suppliers_left: metrics.counters("market_tender_departures_total", "Suppliers that left a tender before its end", "reason", &["silent", "withdrew", "unsettled"]),
            turns: metrics.counters(
                "market_trade_turns_total",
                "Parties' turns in trades, by what the journal records",
                "ruling",
                &["answered", "refused", "missed"],
            ),
        }
    }

    pub fn count(&self, traded: &ClosedTrade) {
        let (kind, closing) = (traded.terms.kind(), &traded.closing);
        let status = closing.status.to_string();
        self.closed.with_label_values(&[kind, &status]).inc();
        let (promised, payments) = (closing.promised.0.unsigned_abs(), closing.payments.to_f64());
        self.promised.with_label_values(&[kind]).inc_by(promised);
        self.payments.with_label_values(&[kind]).add(payments);
        if let TradeTerms::Tender(_) = traded.terms {
            self.show_tender(traded.tender());
        }
    }

    fn show_tender(&self, figures: Option<&TenderFigures>) {
        let awards = figures
            .and_then(TenderFigures::awards)
            .into_iter()
            .flat_map(|it| it.suppliers.values());
        let (paid, kwh) = awards.clone().fold((0.0, 0.0), |sums, it| {
            (sums.0 + it.revenue.to_f64(), sums.1 + it.energy.kwh())
        });
        self.tender_price
            .set(if kwh > 0.0 { paid / kwh } else { 0.0 });
        self.tender_suppliers.set(awards.count() as f64);
        for why in figures.iter().flat_map(|it| it.left.values()) {
            let reason = match why {
                LeaveReason::Silent => "silent",
                LeaveReason::Withdrew => "withdrew",
                LeaveReason::Unsettled => "unsettled",
            };
            self.suppliers_left.with_label_values(&[reason]).inc();
        }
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

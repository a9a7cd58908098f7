//! The operator's metrics.

mod live;
mod trades;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use prometheus::{Gauge, GaugeVec, Histogram, IntCounterVec};
use wattcommons_market::{Game, Market};
use wattcommons_model::Money;
use wattcommons_protocol::{Head, MarketEvent, MarketStatus};
use wattcommons_runtime::Metrics;

use live::LiveMetrics;
use trades::TradeMetrics;

/// The most homes for which the game's potential is updated after every wave. It takes a pass over
/// every home, so a larger community updates it once a round.
const POTENTIAL_EACH_WAVE: usize = 1_000;

#[derive(Clone)]
pub struct OperatorMetrics {
    pub sync_seconds: Histogram,
    pub wave_seconds: Histogram,
    pub unpublished: Gauge,
    pub overdue_days: Gauge,
    pub late_feeds: Gauge,
    pub trades: TradeMetrics,
    pub live: LiveMetrics,
    records: Gauge,
    members: Gauge,
    open: Gauge,
    closed_date: Gauge,
    status: GaugeVec,
    round: Gauge,
    movers: Gauge,
    potential: Gauge,
    cost: Gauge,
    baseline_cost: Gauge,
    lower_bound: Gauge,
    gap: Gauge,
    peak_to_average: Gauge,
    silent: Gauge,
    fallbacks: Gauge,
    feeder_excess: Gauge,
    clearing_gap: Gauge,
    turns: IntCounterVec,
    dropped: IntCounterVec,
}

impl OperatorMetrics {
    pub fn new(metrics: &Metrics) -> Self {
        let statuses = MarketStatus::ALL.map(|status| status.to_string());
        let rulings = [
            "declared",
            "silent",
            "moved",
            "stayed",
            "refused",
            "missed",
            "bid",
            "reported",
            "contradicted",
            "replanned",
        ];
        let reasons = [
            "stranger",
            "rate",
            "size",
            "unreadable",
            "signature",
            "stale",
        ];
        Self {
            sync_seconds: metrics.seconds(
                "operator_sync_seconds",
                "Time to append a batch of records and sync it to disk",
            ),
            wave_seconds: metrics.seconds(
                "operator_wave_seconds",
                "Time from asking a wave of homes to its last answer",
            ),
            unpublished: metrics.gauge(
                "operator_unpublished_records",
                "Records on disk that are not yet in JetStream",
            ),
            overdue_days: metrics.gauge(
                "operator_overdue_days",
                "Days that are due and cannot be opened, as for lack of prices",
            ),
            late_feeds: metrics.gauge(
                "operator_late_feeds",
                "Feeds whose values a day that is due is waiting for",
            ),
            fallbacks: metrics.gauge(
                "market_fallbacks",
                "Series of the latest day that use a fallback because their feed failed",
            ),
            live: LiveMetrics::new(metrics),
            trades: TradeMetrics::new(metrics),
            records: metrics.gauge("operator_journal_records", "Records in the market journal"),
            members: metrics.gauge("market_members", "Enrolled homes"),
            open: metrics.gauge("market_open", "1 while a day is being negotiated"),
            closed_date: metrics.gauge(
                "market_closed_date_seconds",
                "The latest closed day, as the Unix time of its midnight in UTC",
            ),
            status: metrics.gauges(
                "market_status",
                "1 for the reason that the latest day's game stopped",
                "status",
                &statuses.each_ref().map(String::as_str),
            ),
            round: metrics.gauge("market_round", "The latest day's round"),
            movers: metrics.gauge("market_movers", "Accepted moves in this round"),
            potential: metrics.gauge("market_potential", "The game's potential, in currency"),
            cost: metrics.gauge(
                "market_cost",
                "The community's cost under the standing plans, in currency",
            ),
            baseline_cost: metrics.gauge(
                "market_baseline_cost",
                "The community's cost without negotiation, in currency",
            ),
            lower_bound: metrics.gauge(
                "market_lower_bound",
                "The certified least cost, in currency. NaN until there is one",
            ),
            gap: metrics.gauge(
                "market_gap_ratio",
                "Cost less its bound, over the cost. NaN until there is a bound",
            ),
            peak_to_average: metrics.gauge(
                "market_peak_to_average_ratio",
                "The standing total's peak over its mean",
            ),
            silent: metrics.gauge(
                "market_silent_homes",
                "Homes that never declared or have stopped answering",
            ),
            feeder_excess: metrics.gauge(
                "market_feeder_excess_watts",
                "How far the standing total passes the feeder's limit, in its worst slot",
            ),
            clearing_gap: metrics.gauge(
                "market_clearing_gap",
                "What a better plan could save by the bids, in currency. NaN in the game",
            ),
            turns: metrics.counters(
                "market_turns_total",
                "Homes' turns, by what the journal records",
                "ruling",
                &rulings,
            ),
            dropped: metrics.counters(
                "operator_dropped_messages_total",
                "Messages from homes that were not used",
                "reason",
                &reasons,
            ),
        }
    }

    pub fn dropped(&self, reason: &str) {
        self.dropped.with_label_values(&[reason]).inc();
    }

    pub fn count(&self, event: &MarketEvent) {
        let ruling = match event {
            MarketEvent::Declared { .. } => "declared",
            MarketEvent::Silent { .. } => "silent",
            MarketEvent::Moved { .. } => "moved",
            MarketEvent::Stayed { .. } => "stayed",
            MarketEvent::Refused { .. } => "refused",
            MarketEvent::Missed { .. } => "missed",
            MarketEvent::Bid { .. } => "bid",
            MarketEvent::Reported { .. } => "reported",
            MarketEvent::Contradicted { .. } => "contradicted",
            MarketEvent::Replanned { .. } => "replanned",
            MarketEvent::Trade(event) => return self.trades.count_turn(event),
            _ => return,
        };
        self.turns.with_label_values(&[ruling]).inc();
    }

    pub fn show(&self, market: &Market, head: Head, closed: Option<Date>) {
        self.records.set(head.number as f64);
        self.members
            .set(market.roster().map_or(0, |roster| roster.members.len()) as f64);
        let midnight = closed.and_then(|date| date.to_zoned_datetime(TimeZone::UTC).ok());
        self.closed_date
            .set(midnight.map_or(0.0, |midnight| midnight.timestamp().as_second() as f64));
        if let Some(game) = market.game() {
            self.show_game(game);
        }
    }

    fn show_game(&self, game: &Game) {
        let amount = |amount: Option<Money>| amount.map_or(f64::NAN, Money::to_f64);
        let closing = game.closing().map(|(closing, _)| closing);
        if game.players().len() <= POTENTIAL_EACH_WAVE
            || self.round.get() != f64::from(game.round())
            || closing.is_some()
        {
            self.potential.set(amount(game.potential().ok()));
        }
        self.open.set(closing.is_none().into());
        for status in MarketStatus::ALL {
            self.status.with_label_values(&[status.to_string()]).set(
                closing
                    .is_some_and(|closing| closing.status == status)
                    .into(),
            );
        }
        self.round.set(game.round().into());
        self.movers.set(game.movers() as f64);
        let (cost, bound) = (amount(game.cost().ok()), amount(game.lower_bound()));
        self.cost.set(cost);
        self.baseline_cost.set(amount(game.baseline_cost().ok()));
        self.lower_bound.set(bound);
        self.gap.set((cost - bound) / cost.abs());
        let terms = game.terms();
        self.feeder_excess
            .set(terms.worst_excess(game.total()).0 as f64 / terms.day.slot_hours());
        self.clearing_gap.set(amount(game.gap()));
        self.peak_to_average
            .set(wattcommons_model::peak_to_average(game.total()).unwrap_or(f64::NAN));
        let failed = game.fallbacks().iter().filter(|it| !it.routine);
        self.fallbacks.set(failed.count() as f64);
        self.silent.set(
            game.players()
                .iter()
                .filter(|player| player.is_absent() && !game.lacks_agent(player))
                .count() as f64,
        );
    }
}

//! The feeder's limit: tolls that steer homes out of an overload, and proof of one that must remain.

use wattcommons_model::{Exact, Rate, Wh, worth};
use wattcommons_protocol::Overload;

use super::{Game, GamePhase, Probe, Stage};

/// The most rounds with tolls in one stage. An overload that remains after them is left in place.
const MOST_TOLL_ROUNDS: u32 = 30;
/// The most rounds with tolls instead, once some round has left an excess of at most the feeder's
/// limit divided by `NEAR_PARTS`.
const MOST_TOLL_ROUNDS_NEAR_LIMIT: u32 = 90;
const NEAR_PARTS: i64 = 100;
/// The number of final rounds that go back to the tolls that did best, because changing tolls can
/// drive homes from slot to slot.
const FINAL_TOLL_ROUNDS: u32 = 5;
/// The first toll is the day's price cap divided by this. It starts low so that the homes that can
/// move most cheaply do so first.
const FIRST_TOLL_PARTS: i64 = 40;
/// A toll grows to no more than this many times the first.
const MOST_TOLL_GROWTH: i64 = 100_000;

impl Game {
    pub fn is_overloaded(&self) -> bool {
        self.terms().worst_excess(&self.total) > Wh(0)
    }

    pub fn overload(&self) -> Option<Overload> {
        let excess = self.terms().worst_excess(&self.total);
        let peaks = self.probes.iter().filter_map(|it| self.least_peak(it));
        (excess > Wh(0)).then(|| Overload {
            excess,
            unavoidable: self.terms().excess(peaks.max().unwrap_or_default()),
        })
    }

    pub(super) fn needs_relief(&self) -> bool {
        self.is_overloaded()
            && self.stage() != Some(Stage::Flatten)
            && self.toll_rounds < self.most_reliefs()
    }

    fn most_reliefs(&self) -> u32 {
        let near = self.terms().feeder().unwrap_or_default().0 / NEAR_PARTS;
        match &self.best_tolls {
            Some((least, _)) if least.0 <= near => MOST_TOLL_ROUNDS_NEAR_LIMIT,
            _ => MOST_TOLL_ROUNDS,
        }
    }

    pub(super) fn tolls(&self) -> Option<&[Rate]> {
        match &self.phase {
            GamePhase::Playing { tolls, .. } => tolls.as_deref(),
            _ => None,
        }
    }

    /// Returns each slot's toll for the next round. A toll grows with its slot's excess, up to
    /// threefold in the worst slot. Where the limit cannot be met, that spreads the excess evenly.
    pub(super) fn next_tolls(&self) -> Vec<Rate> {
        let terms = self.terms();
        let first = (terms.price_cap(&self.baseline_total).0 / FIRST_TOLL_PARTS).max(1);
        let Some(tolls) = self.tolls() else {
            let slots = 0..self.total.len();
            return slots
                .map(|slot| Rate((first + self.scarcity(slot).0).min(Rate::MOST.0)))
                .collect();
        };
        if let Some((_, best)) = self
            .best_tolls
            .as_ref()
            .filter(|_| self.toll_rounds + FINAL_TOLL_ROUNDS >= self.most_reliefs())
        {
            return best.clone();
        }
        let steepest = first.saturating_mul(MOST_TOLL_GROWTH).min(Rate::MOST.0);
        let worst = i128::from(terms.worst_excess(&self.total).0.max(1));
        let grown = tolls.iter().zip(&self.total).map(|(toll, total)| {
            let (toll, excess) = (i128::from(toll.0), i128::from(terms.excess(*total).0));
            toll + 2 * toll * excess / worst
        });
        let grown: Vec<i128> = grown.collect();
        let highest = grown.iter().fold(steepest.into(), |a: i128, b| a.max(*b));
        let scaled =
            |toll: &i128| Rate(((toll * i128::from(steepest) / highest) as i64).max(first));
        grown.iter().map(scaled).collect()
    }

    /// Returns what room on the feeder is worth in a slot, according to the bids. The first toll
    /// includes this, because a lower toll would draw homes into the slot.
    fn scarcity(&self, slot: usize) -> Rate {
        let marginal = self.terms().marginal(slot, self.total[slot]);
        let price = self
            .best_bounded()
            .map_or(marginal, |trial| trial.quote.prices[slot]);
        Rate((price.0 - marginal.0).abs())
    }

    /// Remembers the tolls of the round that has just ended, if no earlier round left less excess.
    pub(super) fn note_tolls(&mut self) {
        let Some(tolls) = self.tolls() else { return };
        let excess = self.terms().worst_excess(&self.total);
        if self
            .best_tolls
            .as_ref()
            .is_none_or(|(least, _)| excess <= *least)
        {
            self.best_tolls = Some((excess, tolls.to_vec()));
        }
    }

    /// Returns a lower bound on the peak of any total load `L`, from one probe. For any prices,
    /// `max |L| ≥ prices·L / Σ |prices|`, and the reports bound `prices·L`.
    fn least_peak(&self, probe: &Probe) -> Option<Wh> {
        let reports = probe.reports.iter().map(|report| Ok(report.least.exact()));
        let least = Exact::sum(reports.chain([worth(&probe.prices, &probe.fixed)])).ok()?;
        // Under sharing the reports include the fee on imports, so they say nothing of the peak.
        let least = self.terms().sharing().is_none().then_some(least)?;
        let size: i128 = probe.prices.iter().map(|it| i128::from(it.0).abs()).sum();
        let peak = least.0.checked_div_euclid(size * 1_000)?;
        (probe.is_whole() && peak > 0).then_some(Wh(peak.try_into().ok()?))
    }
}

//! The auction's search for prices. A demand curve over a whole day's prices is too large to write
//! down, so homes bid single points of it. Each round asks for bids at the prices where the earlier
//! bids clear, until more bids could not help.

use wattcommons_model::{Money, Quote, Rate, Terms, Wh};

use super::{QuoteRound, per_kwh, rates};
use crate::certificate::master::MasterProblem;
use crate::certificate::pricing::SmoothedPrices;

/// With on/off homes, the search ends when its gap is within this share of the cost. Rounding such
/// homes to one bid each loses more than that anyway.
const CLOSE_ENOUGH: f64 = 2e-4;
/// The most price updates that `clear_known_bids` makes while it looks for the prices at which the bids
/// clear.
const MOST_PRICE_UPDATES: usize = 60;
/// The sum of the parts in a blend of bids, which are given in millionths.
const BLEND_PARTS: f64 = 1e6;

pub struct Auction {
    cap: Rate,
    epsilon: f64,
    master: MasterProblem,
    pricing: SmoothedPrices,
    bound: f64,
    next: Option<Vec<Rate>>,
}

impl Auction {
    /// Starts an auction. `bidders` holds each flexible home's baseline load and own cost, which
    /// count as its bid 0.
    pub fn new(terms: &Terms, baseline: &[Wh], bidders: &[(&[Wh], Money)]) -> Self {
        Self::within(terms, terms.price_cap(baseline), baseline, bidders)
    }

    /// Starts an auction from any plans of the bidders. `total` is the community's load with those
    /// plans.
    pub(super) fn within(
        terms: &Terms,
        cap: Rate,
        total: &[Wh],
        bidders: &[(&[Wh], Money)],
    ) -> Self {
        Self {
            cap,
            epsilon: terms.market.epsilon.to_f64(),
            master: MasterProblem::new(total, bidders.iter().copied()),
            pricing: SmoothedPrices::new(terms, total).within_feeder(terms, cap),
            bound: f64::NEG_INFINITY,
            next: Some(rates(per_kwh(&terms.marginals(total)), cap)),
        }
    }

    /// Adds a bidder's next bid.
    pub fn add(&mut self, bidder: usize, load: &[Wh], own_cost: Money) {
        self.master.push(bidder, load, own_cost);
    }

    /// Ends a round, after its new bids have been added.
    pub fn take(&mut self, round: &QuoteRound) {
        if let Some(bound) = round.bound.filter(|bound| *bound > self.bound) {
            self.bound = bound;
            self.pricing.centre_on(&per_kwh(&round.quote.prices));
        }
        let enough = if round.divisible {
            self.epsilon / 4.0
        } else {
            self.epsilon.max(CLOSE_ENOUGH * round.costs.abs())
        };
        let open = (self.costs() - self.bound).clamp(enough, enough.max(round.costs.abs()));
        self.master.solve(&mut self.pricing, open / 100.0);
        let prices = rates(self.pricing.prices(self.master.total()), self.cap);
        let is_open = self.costs() - self.bound > enough && prices != round.quote.prices;
        self.next = is_open.then_some(prices);
    }

    pub fn next(&self) -> Option<Quote> {
        self.next.clone().map(Quote::trial)
    }

    /// Returns each bidder's winning bids, each as its number and its part in millionths. A bidder
    /// that is not `divisible` wins one bid, and one that is `absent` keeps its baseline.
    pub fn award(&mut self, divisible: &[bool], absent: &[bool]) -> Vec<Vec<(usize, u32)>> {
        let bidders = 0..divisible.len();
        for bidder in bidders.clone().filter(|bidder| absent[*bidder]) {
            self.master.fix(bidder, 0);
        }
        self.clear_known_bids();
        let whole = bidders.clone().filter(|it| !divisible[*it] && !absent[*it]);
        self.master.round(&self.pricing, &whole.collect::<Vec<_>>());
        self.clear_known_bids();
        let shares = |bidder| {
            let weights = self.master.weights(bidder).iter().enumerate();
            let parts = weights.map(|(bid, weight)| (bid, (weight * BLEND_PARTS).round() as u32));
            parts.filter(|(_, parts)| *parts > 0).collect()
        };
        bidders.map(shares).collect()
    }

    /// Finds the blend and the prices at which the known bids clear, by the method of multipliers.
    fn clear_known_bids(&mut self) {
        for _ in 0..MOST_PRICE_UPDATES {
            self.master.solve(&mut self.pricing, self.epsilon / 100.0);
            if self.pricing.recentre(self.master.total()) < 1e-4 {
                break;
            }
        }
    }

    /// Returns the tariff's cost and the own costs of the present blend, plus any energy past the
    /// feeder's limit at its present price.
    fn costs(&self) -> f64 {
        let total = self.master.total();
        self.pricing.cost(total) + self.pricing.scarcity(total) + self.master.own_costs()
    }
}
